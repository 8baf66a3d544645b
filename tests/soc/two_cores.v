// Two differently configured cores in one design, each on its own kind of bus.
module two_cores (
    input filter_clk, bus_clk, rst,
    input [11:0] address,
    input [31:0] write_data,
    output [1:0] irq,

    input awvalid, wvalid, arvalid,
    output awready, wready, arready, bvalid, rvalid,
    output [1:0] bresp,
    output [31:0] rdata,

    input cyc, we,
    output ack,
    output [31:0] dat_r
);
    // One name starts with the other, to tempt their inner modules to collide.
    pose first (
        .clk(filter_clk), .rst(1'b0), .bus_clk(bus_clk), .bus_rst(rst), .irq(irq[0]),
        .s_axil_awaddr(address), .s_axil_awprot(3'b0), .s_axil_awvalid(awvalid),
        .s_axil_awready(awready), .s_axil_wdata(write_data), .s_axil_wstrb(4'hF),
        .s_axil_wvalid(wvalid), .s_axil_wready(wready),
        .s_axil_bresp(bresp), .s_axil_bvalid(bvalid), .s_axil_bready(1'b1),
        .s_axil_araddr(address), .s_axil_arprot(3'b0), .s_axil_arvalid(arvalid),
        .s_axil_arready(arready),
        .s_axil_rdata(rdata), .s_axil_rresp(), .s_axil_rvalid(rvalid), .s_axil_rready(1'b1)
    );
    pose_core second (
        .clk(bus_clk), .rst(rst), .irq(irq[1]),
        .wb_cyc(cyc), .wb_stb(cyc), .wb_we(we), .wb_adr(address[11:2]), .wb_sel(4'hF),
        .wb_dat_w(write_data), .wb_dat_r(dat_r), .wb_ack(ack)
    );
endmodule
