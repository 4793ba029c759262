// Checks the core %%name against the bit-true engine, and prints PASS or FAIL.
// Round 0 runs at full rate. The others pause, stall and read registers at random.
// A reset cuts round 1 short as an output waits, and round 2 starts from that.
`timescale 1ns / 1ps
module %%bench;
  localparam SAMPLES = %%samples, PERIOD = %%period, LATENCY = %%latency, STREAMS = %%streams;
  localparam INPUT_BITS = %%input_bits, OUTPUT_BITS = %%output_bits, ADDRESS_BITS = %%address_bits;
  localparam RESET_CYCLES = %%reset, PATIENCE = %%patience;
  localparam WRITES = %%writes, READS = %%reads, STATUS = %%status;
  localparam [0:0] MAY_OVERFLOW = %%may_overflow;

  reg [INPUT_BITS-1:0] inputs [0:SAMPLES-1];
  reg [OUTPUT_BITS-1:0] outputs [0:SAMPLES-1];
  // {sample, address, data}: the writes, each before its sample, and then the reads at the end.
  reg [95:0] bus [0:WRITES+READS-1];
  integer entered [0:SAMPLES-1];
  reg is_delayed [0:SAMPLES-1];

  %%wires

  %%instance

  reg [31:0] random = 1, data;
  reg [1:0] response;
  reg failed = 0, is_held = 0, has_overflowed = 0;
  integer round, sent, received, now, quiet, last_out, step, cycles, rest;

  task fail(input [8*24-1:0] what);
    begin
      if (!failed) $display("FAIL round %0d, sample %0d: %0s", round, received, what);
      failed = 1;
      $fatal;
    end
  endtask

  %%show

  function is_last(input integer sample);
    is_last = sample % 3 == 2 || sample % 7 == 0;
  endfunction

  // One clock cycle. No output follows an input at once, so the handshakes are known beforehand.
  task tick;
    reg is_taken, is_addressed, is_written, is_asked;
    begin
      random = random * 1664525 + 1013904223;
      {m_axis_tready, s_axi_bready, s_axi_rready} = round == 0 ? 3'b111 : random[31:29];
      if (round == 1 && received == SAMPLES / 2) m_axis_tready = 0;
      if (^{s_axis_tready, m_axis_tvalid, s_axi_awready, s_axi_wready, s_axi_bvalid,
            s_axi_arready, s_axi_rvalid} === 1'bx) fail("unknown handshake");
      if (is_held && !m_axis_tvalid) fail("output withdrawn");
      if (m_axis_tvalid) begin
        if (received >= sent || now < entered[received] + LATENCY + 2) fail("early output");
        if (m_axis_tdata !== outputs[received]) begin
          show({32'b0, m_axis_tdata}, {32'b0, outputs[received]});
          fail("wrong output");
        end
        if (m_axis_tlast !== is_last(received)) fail("wrong tlast");
      end
      is_held = m_axis_tvalid && !m_axis_tready;
      if (m_axis_tvalid && round == 0) begin
        if (now > entered[received] + LATENCY + STREAMS * PERIOD + 1
            && entered[received] >= RESET_CYCLES) fail("late output");
        if (received > 0 && !is_delayed[received] && now != last_out + PERIOD)
          fail("wrong cycles a sample");
        last_out = now;
      end
      if (m_axis_tvalid && m_axis_tready) begin
        received = received + 1;
        quiet = 0;
      end
      is_taken = s_axis_tvalid && s_axis_tready;
      if (is_taken) begin
        entered[sent] = now;
        sent = sent + 1;
        quiet = 0;
      end
      {is_addressed, is_written, is_asked} = {s_axi_awready, s_axi_wready, s_axi_arready};
      #5 aclk = 1;
      #5 aclk = 0;
      if (is_taken) s_axis_tvalid = 0;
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
    $readmemh("%%{name}_inputs.hex", inputs);
    $readmemh("%%{name}_outputs.hex", outputs);
    $readmemh("%%{name}_bus.hex", bus);
    s_axi_wstrb = 4'hf;
    for (round = 0; round < 3; round = round + 1) begin
      {sent, received, step, quiet, is_held} = 0;
      now = -3;
      #1 aresetn = 0;
      #1 if (m_axis_tvalid || s_axi_bvalid || s_axi_rvalid) fail("valid in a reset");
      tick;
      aresetn = 1;
      repeat (2) tick;
      while (sent < (round == 1 ? SAMPLES / 2 + 1 : SAMPLES)) begin
        is_delayed[sent] = 0;
        while (step < WRITES && bus[step][95:64] == sent) begin
          write(bus[step]);
          step = step + 1;
          is_delayed[sent] = 1;
        end
        {s_axis_tvalid, s_axis_tlast, s_axis_tdata} = {1'b1, is_last(sent), inputs[sent]};
        while (s_axis_tvalid) tick;
        s_axis_tdata = ~s_axis_tdata;
        if (round > 0 && random[28]) read(bus[WRITES + (random >> 8) % READS][63:32]);
        rest = round > 0 && random[27] ? (random >> 8) % (2 * PERIOD + 1) : 0;
        while (rest > 0) begin
          tick;
          rest = rest - 1;
        end
      end
      if (round == 1) while (received < SAMPLES / 2 || !m_axis_tvalid) tick;
      else begin
        while (received < SAMPLES) tick;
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
