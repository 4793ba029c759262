// The ports of one rate and direction are a group. It has a sample in every `stride` ticks, and a
// frame has WINDOW ticks. Row n of the vectors has sample n of each group, in the bits of its mask.
localparam INS = %%ins, OUTS = %%outs, WINDOW = %%window;
reg [INPUT_BITS-1:0] inputs [0:%%input_rows-1], in_mask [0:INS-1];
reg [OUTPUT_BITS-1:0] outputs [0:%%output_rows-1], out_mask [0:OUTS-1];
integer in_stride [0:INS-1], sent [0:INS-1];
integer out_stride [0:OUTS-1], received [0:OUTS-1], latency [0:OUTS-1];
initial begin
  $readmemh("%%{name}_inputs.hex", inputs);
  $readmemh("%%{name}_outputs.hex", outputs);
  %%groups
end

// a b / c, rounded down after `more` is added, for a product that may pass 32 bits.
function integer scaled(input integer a, input integer b, input integer more, input integer c);
  reg [63:0] whole;
  begin
    whole = ({32'd0, a} * {32'd0, b} + {32'd0, more}) / {32'd0, c};
    scaled = whole[31:0];
  end
endfunction

function integer frame(input integer sample, input integer stride);
  frame = scaled(sample, stride, 0, WINDOW);
endfunction

// The samples of a group in so many frames, and in the whole run.
function integer samples_in(input integer frames, input integer stride);
  samples_in = scaled(frames, WINDOW, stride - 1, stride);
endfunction

function integer count(input integer stride);
  count = samples_in(FRAMES, stride);
endfunction

// The frames from one sample of an input to the next, but no more than is worth waiting for.
function integer spacing(input integer group);
  spacing = in_stride[group] / WINDOW < 16 ? in_stride[group] / WINDOW : 16;
endfunction

function has_entered(input integer which);
  integer i;
  begin
    has_entered = 1;
    for (i = 0; i < INS; i = i + 1) if (frame(sent[i], in_stride[i]) <= which) has_entered = 0;
  end
endfunction

// Compares group g's output. It can be too wide to print, so only 32 bits are shown.
task check(input [OUTPUT_BITS-1:0] word);
  reg [OUTPUT_BITS+31:0] found, expected;
  integer at, low;
  begin
    found = {32'b0, word & out_mask[g]};
    expected = {32'b0, outputs[received[g]] & out_mask[g]};
    if (found !== expected) begin
      for (at = (OUTPUT_BITS - 1) / 32 * 32; at >= 0; at = at - 32)
        if (found[at+:32] !== expected[at+:32]) low = at;
      $display("got %h, expected %h from bit %0d", found[low+:32], expected[low+:32], low);
      fail("wrong output");
    end
  end
endtask
