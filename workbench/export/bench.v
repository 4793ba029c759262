// Checks %%name against vectors from the bit-true engine, and prints PASS or FAIL.
// Round 0 runs at full rate, and the others pause and stall at random. A reset cuts round 1 short
// as a sample enters, and round 2 as an output waits. Round 3 runs to the end.
`timescale 1ns / 1ps
module %%bench;
  localparam SAMPLES = %%samples, FRAMES = %%frames, PERIOD = %%period, STREAMS = %%streams;
  localparam INPUT_BITS = %%input_bits, OUTPUT_BITS = %%output_bits;
  localparam RESET_CYCLES = %%reset, PATIENCE = %%patience;

  %%ports

  // `entered` and `moved` count the cycles from the end of the reset that were not stalled.
  integer entered [0:FRAMES-1], rest [0:INS-1];
  reg clk = 0, rst = 1, failed = 0, is_done;
  reg [31:0] random = 1;
  integer round = 0, moved = 0, quiet = 0, cycles = 0, g, f, first;
  wire [INS-1:0] in_ready;
  wire [OUTS-1:0] out_valid;
  reg [INS-1:0] has_sample = 0;
  wire [INS-1:0] in_valid = rst ? 0 : has_sample;
  reg [OUTS-1:0] out_ready = {OUTS{1'b1}}, is_held = 0;
  reg [INPUT_BITS-1:0] unknown;  // never set, so that a read out of turn shows
  reg [INPUT_BITS-1:0] offer, next_offer;
  wire [OUTPUT_BITS-1:0] got;

  %%instance

  always #5 clk = !clk;

  task fail(input [8*24-1:0] what);
    begin
      if (!failed) $display("FAIL round %0d, sample %0d: %0s", round, received[g % OUTS], what);
      failed = 1;
      $finish;
    end
  endtask

  task start_again(input integer next);
    {rst, round} <= {1'b1, next};
  endtask

  always @(posedge clk) begin
    g = 0;
    if (rst) begin
      if (in_ready !== 0 || out_valid !== 0) fail("handshake in a reset");
      rst <= 0;
      {quiet, is_held} = 0;
      moved = -RESET_CYCLES;
      for (g = 0; g < INS; g = g + 1) {sent[g], rest[g]} = 0;
      for (g = 0; g < OUTS; g = g + 1) received[g] = 0;
    end else begin
      quiet = quiet + 1;
      if (quiet > PATIENCE) fail("no output");
      if (^{in_ready, out_valid} === 1'bx) fail("unknown handshake");
      for (g = 0; g < INS; g = g + 1) begin
        if (rest[g] > 0) rest[g] = rest[g] - 1;
        if (in_valid[g] && in_ready[g]) begin
          first = frame(sent[g], in_stride[g]);
          if (round == 0 && moved != first * PERIOD) fail("wrong cycles a sample");
          // The frames that need no input follow at once.
          for (f = first; f < frame(sent[g] + 1, in_stride[g]) && f < FRAMES; f = f + 1)
            entered[f] = moved + (f - first) * PERIOD;
          if (round == 1 && g == 0 && sent[0] == count(in_stride[0]) / 2) start_again(2);
          sent[g] = sent[g] + 1;
          quiet = 0;
          random = random * 1664525 + 1013904223;
          if (round > 0 && random[30]) rest[g] = (random >> 12) % (2 * PERIOD * spacing(g) + 1);
        end
      end
      is_done = 1;
      for (g = 0; g < OUTS; g = g + 1) begin
        if (out_valid[g] && received[g] < count(out_stride[g])) begin
          check(got);
          f = frame(received[g], out_stride[g]);
          if (!has_entered(f) || !is_held[g] && moved != entered[f] + latency[g])
            fail("wrong latency");
          if (round == 2) start_again(3);
          if (out_ready[g]) {received[g], quiet} = {received[g] + 32'd1, 32'd0};
        end else if (is_held[g] && !out_valid[g]) fail("output withdrawn");
        if (received[g] < count(out_stride[g])) is_done = 0;
      end
      if (is_held == 0) moved = moved + 1;
      is_held = out_valid & ~out_ready;
      if (is_done && has_entered(FRAMES - 1) && round == 0) begin
        cycles = moved;
        start_again(1);
      end else if (is_done && round == 3) begin
        if (!failed) $display("PASS %0d samples in %0d cycles", SAMPLES, cycles);
        $finish;
      end
    end
    next_offer = 0;
    for (g = 0; g < INS; g = g + 1) begin
      is_done = sent[g] == count(in_stride[g]) || rest[g] > 0;
      has_sample[g] <= !is_done;
      next_offer = next_offer | in_mask[g] & (is_done ? unknown : inputs[sent[g]]);
    end
    offer <= next_offer;
    for (g = 0; g < OUTS; g = g + 1) begin
      random = random * 1664525 + 1013904223;
      out_ready[g] <= round == 0 || (round != 2 && random[31]);
    end
  end
endmodule
