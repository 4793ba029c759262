// A sample can be too wide to print, so this shows 32 bits from the first that is wrong.
task show(input [OUTPUT_BITS+31:0] found, input [OUTPUT_BITS+31:0] expected);
  integer at, low;
  begin
    for (at = (OUTPUT_BITS - 1) / 32 * 32; at >= 0; at = at - 32)
      if (found[at+:32] !== expected[at+:32]) low = at;
    $display("got %h, expected %h from bit %0d", found[low+:32], expected[low+:32], low);
  end
endtask
