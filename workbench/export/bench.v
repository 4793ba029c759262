// Checks %%name against vectors from the bit-true engine, and prints PASS or FAIL.
// Round 0 runs at full rate, and the others pause and stall at random. A reset cuts round 1 short
// as a sample enters, and round 2 as an output waits. Round 3 runs to the end.
`timescale 1ns / 1ps
module %%bench;
  localparam SAMPLES = %%samples, PERIOD = %%period, LATENCY = %%latency, STREAMS = %%streams;
  localparam INPUT_BITS = %%input_bits, OUTPUT_BITS = %%output_bits;
  localparam RESET_CYCLES = %%reset;

  reg [INPUT_BITS-1:0] inputs [0:SAMPLES-1];
  reg [OUTPUT_BITS-1:0] outputs [0:SAMPLES-1];
  integer entered [0:SAMPLES-1];
  initial begin
    $readmemh("%%{name}_inputs.hex", inputs);
    $readmemh("%%{name}_outputs.hex", outputs);
  end

  reg clk = 0, rst = 1, out_ready = 1, failed = 0;
  reg [31:0] random = 1;
  // `moved` counts the cycles from the end of the reset in which the datapath was not stalled.
  integer round = 0, sent = 0, received = 0, moved = 0, rest = 0, quiet = 0, cycles = 0;
  wire in_ready, out_valid;
  wire in_valid = !rst && sent < SAMPLES && rest == 0;
  reg [INPUT_BITS-1:0] unknown;  // never set, so that a read out of turn shows
  wire [INPUT_BITS-1:0] offer = in_valid ? inputs[sent] : unknown;
  wire [OUTPUT_BITS-1:0] got;

  %%instance

  always #5 clk = !clk;

  task fail(input [8*24-1:0] what);
    begin
      if (!failed) $display("FAIL round %0d, sample %0d: %0s", round, received, what);
      failed = 1;
      $finish;
    end
  endtask

  %%show

  always @(posedge clk) begin
    random <= random * 1664525 + 1013904223;
    out_ready <= round == 0 || (round != 2 && random[31]);
    if (rst) begin
      if (in_ready !== 0 || out_valid !== 0) fail("handshake in a reset");
      rst <= 0;
      {sent, received, rest, quiet} <= 0;
      moved <= -RESET_CYCLES;
    end else begin
      if (!out_valid || out_ready) moved <= moved + 1;
      if (rest > 0) rest <= rest - 1;
      quiet <= quiet + 1;
      if (quiet > RESET_CYCLES + LATENCY + (STREAMS + 3) * PERIOD + 1000) fail("no output");
      if (^{in_ready, out_valid} === 1'bx) fail("unknown handshake");
      if (in_valid && in_ready) begin
        if (round == 0 && moved != sent * PERIOD) fail("wrong cycles a sample");
        entered[sent] <= moved;
        sent <= sent + 1;
        if (round > 0 && random[30]) rest <= (random >> 12) % (2 * PERIOD + 1);
        if (round == 1 && sent == SAMPLES / 2) {rst, round} <= {1'b1, 32'd2};
      end
      if (out_valid) begin
        if (got !== outputs[received]) begin
          show({32'b0, got}, {32'b0, outputs[received]});
          fail("wrong output");
        end
        if (received >= sent || moved != entered[received] + LATENCY) fail("wrong latency");
        if (round == 2) {rst, round} <= {1'b1, 32'd3};
      end
      if (out_valid && out_ready) begin
        quiet <= 0;
        received <= received + 1;
        if (received == SAMPLES - 1 && round == 0) begin
          cycles <= moved + 1;
          {rst, round} <= {1'b1, 32'd1};
        end else if (received == SAMPLES - 1) begin
          if (!failed) $display("PASS %0d samples in %0d cycles", SAMPLES, cycles);
          $finish;
        end
      end
    end
  end
endmodule
