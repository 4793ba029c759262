// aresetn clears these at once, so no valid is high in a reset. The rest is reset on the clock.
reg running;
initial {running, m_axis_tvalid, s_axi_bvalid, s_axi_rvalid} = 4'h0;
initial {s_axi_wready, s_axi_arready} = 2'h0;
always @(posedge aclk or negedge aresetn)
  if (!aresetn) running <= 1'b0;
  else running <= 1'b1;
wire rst = !running;

%%wires

// The registers that every core has.
reg pause;  // FLOW, bit 0: take no more samples
reg overflowed;  // STATUS, bit 0
reg misfit;  // STATUS, bit 1: a word that came in was not extended by its sign
reg [31:0] samples;  // SAMPLES

// A sample waits here for its turn, with the controls as they were when it came.
reg full;
reg in_last;
assign s_axis_tready = running && !pause && %%has_room;
wire takes = s_axis_tvalid && s_axis_tready;
always @(posedge aclk) begin
  full <= takes || (full && !in_ready && !rst);
  if (rst) samples <= 32'h0;
  else if (takes) samples <= samples + 32'h1;
end
%%taking

%%instance

// Its outputs wait here, so that m_axis_tready does not reach into the datapath.
%%giving

// A write is taken once its address and its data are both there.
assign s_axi_awready = s_axi_wready;
wire %%word write_word = s_axi_awaddr%%high;
always @(posedge aclk or negedge aresetn)
  if (!aresetn) {s_axi_wready, s_axi_bvalid} <= 2'h0;
  else begin
    s_axi_wready <= s_axi_awvalid && s_axi_wvalid && !s_axi_wready && !s_axi_bvalid;
    s_axi_bvalid <= s_axi_wready || (s_axi_bvalid && !s_axi_bready);
  end
wire sets_flow = s_axi_wready && s_axi_wstrb[0] && write_word == %%flow;
wire clears = s_axi_wready && s_axi_wstrb[0] && write_word == %%status;
always @(posedge aclk) begin
  if (s_axi_wready) s_axi_bresp <= %%is_writable ? 2'h0 : 2'h2;
  pause <= !rst && (sets_flow ? s_axi_wdata[0] : pause);
  overflowed <= !rst && (overflow || (overflowed && !(clears && s_axi_wdata[0])));
  misfit <= !rst && ((takes && !fits) || (misfit && !(clears && s_axi_wdata[1])));
end
%%writing

// A read is taken once its data is at hand, so its address stays on the bus until then.
wire %%word read_word = s_axi_araddr%%high;
wire is_asked = s_axi_arvalid && !s_axi_arready && !s_axi_rvalid;
%%peeking
always @(posedge aclk or negedge aresetn)
  if (!aresetn) {s_axi_arready, s_axi_rvalid} <= 2'h0;
  else begin
    s_axi_arready <= %%is_at_hand;
    s_axi_rvalid <= s_axi_arready || (s_axi_rvalid && !s_axi_rready);
  end
always @(posedge aclk) if (s_axi_arready) begin
  s_axi_rresp <= 2'h0;
  case (read_word)
    %%reading
  endcase
end
