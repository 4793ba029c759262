// Checks the core %%name against the bit-true engine, and prints PASS or FAIL.
// Round 0 runs at full rate. The others pause, stall and read registers at random.
// A reset cuts round 1 short as an output waits, and round 2 starts from that.
`timescale 1ns / 1ps
module %%bench;
  localparam SAMPLES = %%samples, FRAMES = %%frames, PERIOD = %%period, STREAMS = %%streams;
  localparam INPUT_BITS = %%input_bits, OUTPUT_BITS = %%output_bits, ADDRESS_BITS = %%address_bits;
  localparam RESET_CYCLES = %%reset, PATIENCE = %%patience;
  localparam WRITES = %%writes, READS = %%reads, STATUS = %%status;
  localparam [0:0] MAY_OVERFLOW = %%may_overflow;

  %%ports

  // {sample, address, data}: the writes, each before its sample, and then the reads at the end.
  reg [95:0] bus [0:WRITES+READS-1];
  // For each sample of the first stream: when it was taken, and how many so far were held up.
  integer entered [0:%%input_rows-1], delayed [0:%%input_rows-1];

  reg [INS-1:0] s_valid = 0, s_last = 0;
  wire [INS-1:0] s_ready;
  reg [INPUT_BITS-1:0] offer = 0;
  wire [OUTS-1:0] m_valid, m_last;
  reg [OUTS-1:0] m_ready = 0, is_held = 0;
  wire [OUTPUT_BITS-1:0] got;
  %%wires

  %%instance

  reg [31:0] random = 1, data;
  reg [1:0] response;
  reg failed = 0, has_overflowed = 0, is_running = 0;
  integer round, now, quiet, last_out [0:OUTS-1], step, cycles, rest, g, i, half, taken;

  task fail(input [8*24-1:0] what);
    begin
      if (!failed) $display("FAIL round %0d, sample %0d: %0s", round, received[g % OUTS], what);
      failed = 1;
      $fatal;
    end
  endtask

  function is_last(input integer sample);
    is_last = sample % 3 == 2 || sample % 7 == 0;
  endfunction

  // The latest sample of the first stream, as of this sample of group g's outputs.
  function integer latest(input integer sample);
    latest = sample < 0 ? -1 : samples_in(frame(sample, out_stride[g]) + 1, in_stride[0]) - 1;
  endfunction

  function ends_packet(input integer sample);
    integer i;
    if (in_stride[0] % out_stride[g] == 0)
      ends_packet = is_last(latest(sample)) && (sample + 1) % (in_stride[0] / out_stride[g]) == 0;
    else begin
      ends_packet = 0;
      for (i = latest(sample - 1) + 1; i <= latest(sample); i = i + 1)
        if (is_last(i)) ends_packet = 1;
    end
  endfunction

  task check_output;
    integer n, f, due, most;
    begin
      n = received[g];
      f = frame(n, out_stride[g]);
      due = entered[latest(n)] + (f - frame(latest(n), in_stride[0])) * PERIOD + latency[g] + 2;
      if (!has_entered(f) || now < due) fail("early output");
      check(got);
      if (m_last[g] !== ends_packet(n)) fail("wrong tlast");
      if (round == 0) begin
        most = STREAMS * PERIOD * ((in_stride[0] - 1) / WINDOW + 1);
        if (now >= due + most && entered[latest(n)] >= RESET_CYCLES) fail("late output");
        if (n > 0 && delayed[latest(n)] == delayed[latest(n - 1)]
            && now != last_out[g] + (f - frame(n - 1, out_stride[g])) * PERIOD)
          fail("wrong cycles a sample");
        last_out[g] = now;
      end
    end
  endtask

  // Each vector is set whole, since Verilator 5.006 misses a change to one of its bits.
  task offer_sample(input integer group);
    begin
      s_valid = s_valid | 1 << group;
      s_last = is_last(sent[group]) ? s_last | 1 << group : s_last & ~(1 << group);
      offer = offer & ~in_mask[group] | inputs[sent[group]] & in_mask[group];
    end
  endtask

  // One clock cycle. No output follows an input at once, so the handshakes are known beforehand.
  task tick;
    reg [INS-1:0] is_taken;
    reg [OUTS-1:0] is_ready;
    reg is_addressed, is_written, is_asked;
    begin
      random = random * 1664525 + 1013904223;
      {s_axi_bready, s_axi_rready} = round == 0 ? 2'b11 : random[30:29];
      g = 0;
      if (^{s_ready, m_valid, s_axi_awready, s_axi_wready, s_axi_bvalid,
            s_axi_arready, s_axi_rvalid} === 1'bx) fail("unknown handshake");
      for (g = 0; g < OUTS; g = g + 1) begin
        is_ready[g] = round == 0 || random[31 - 5 * g % 16];
        if (round == 1 && g == 0 && received[0] == half) is_ready[0] = 0;
        if (is_held[g] && !m_valid[g]) fail("output withdrawn");
        if (m_valid[g] && received[g] < count(out_stride[g])) begin
          check_output;
          if (is_ready[g]) {received[g], quiet} = {received[g] + 32'd1, 32'd0};
        end
      end
      {m_ready, is_held} = {is_ready, m_valid & ~is_ready};
      for (g = 1; g < INS; g = g + 1)
        if (is_running && !s_valid[g] && sent[g] < count(in_stride[g])
            && (round == 0 || random[25 - g % 8 -: 2] == 0)) offer_sample(g);
      is_taken = s_valid & s_ready;
      if (is_taken[0]) entered[sent[0]] = now;
      for (g = 0; g < INS; g = g + 1) if (is_taken[g]) {sent[g], quiet} = {sent[g] + 32'd1, 32'd0};
      {is_addressed, is_written, is_asked} = {s_axi_awready, s_axi_wready, s_axi_arready};
      #5 aclk = 1;
      #5 aclk = 0;
      s_valid = s_valid & ~is_taken;
      for (g = 0; g < INS; g = g + 1) if (is_taken[g]) offer = offer ^ in_mask[g];
      if (is_addressed) s_axi_awvalid = 0;
      if (is_written) s_axi_wvalid = 0;
      if (is_asked) s_axi_arvalid = 0;
      now = now + 1;
      quiet = quiet + 1;
      if (quiet > PATIENCE) fail("no answer");
    end
  endtask

  task write(input [95:0] what);
    begin
      {s_axi_awaddr, s_axi_wdata} = what[ADDRESS_BITS+31:0];
      {s_axi_awvalid, s_axi_wvalid} = 2'b11;
      while (!s_axi_bvalid) tick;
      if (s_axi_bresp !== 0) fail("write refused");
      while (s_axi_bvalid) tick;
      quiet = 0;
    end
  endtask

  task read(input [31:0] address);
    begin
      {s_axi_arvalid, s_axi_araddr} = {1'b1, address[ADDRESS_BITS-1:0]};
      while (!s_axi_rvalid) tick;
      {response, data} = {s_axi_rresp, s_axi_rdata};
      while (s_axi_rvalid) tick;
    end
  endtask

  initial begin
    $readmemh("%%{name}_bus.hex", bus);
    s_axi_wstrb = 4'hf;
    #1 half = count(out_stride[0]) / 2;
    for (round = 0; round < 3; round = round + 1) begin
      {step, quiet, is_held, s_valid, is_running} = 0;
      for (g = 0; g < INS; g = g + 1) sent[g] = 0;
      for (g = 0; g < OUTS; g = g + 1) received[g] = 0;
      now = -3;
      #1 aresetn = 0;
      #1 if (m_valid != 0 || s_axi_bvalid || s_axi_rvalid) fail("valid in a reset");
      tick;
      aresetn = 1;
      repeat (2) tick;
      is_running = 1;
      g = 0;
      taken = round == 1 ? latest(half) + 1 : count(in_stride[0]);
      while (sent[0] < taken) begin
        delayed[sent[0]] = sent[0] > 0 ? delayed[sent[0] - 1] : 0;
        while (step < WRITES && bus[step][95:64] == sent[0]) begin
          write(bus[step]);
          step = step + 1;
          delayed[sent[0]] = delayed[sent[0]] + 1;
        end
        offer_sample(0);
        while (s_valid[0]) tick;
        if (round > 0 && random[28]) read(bus[WRITES + (random >> 8) % READS][63:32]);
        rest = round > 0 && random[27] ? (random >> 8) % (2 * PERIOD * spacing(0) + 1) : 0;
        while (rest > 0) begin
          tick;
          rest = rest - 1;
        end
      end
      if (round == 1) while (received[0] < half || !m_valid[0]) tick;
      else begin
        for (i = 0; i < OUTS; i = i + 1) while (received[i] < count(out_stride[i])) tick;
        if (round == 0) cycles = now - RESET_CYCLES;
        data = 0;
        while (data[2] !== 1) read(STATUS);
        has_overflowed = data[0];
        if ((data & ~{31'b0, MAY_OVERFLOW}) !== 4) fail("wrong status");
        for (step = WRITES; step < WRITES + READS; step = step + 1) begin
          read(bus[step][63:32]);
          quiet = 0;
          if ({response, data} !== {2'b0, bus[step][31:0]}) begin
            $display("got %h, expected %h at %h", data, bus[step][31:0], bus[step][63:32]);
            fail("wrong register");
          end
        end
      end
    end
    if (!failed) begin
      $write("PASS %0d samples in %0d cycles", SAMPLES, cycles);
      if (has_overflowed) $write(", with overflow");
      $display("");
    end
    $finish;
  end
endmodule
