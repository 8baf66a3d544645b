// Plays a processor that feeds both cores of two_cores.v through the C driver.
//
// Each input line is `set REGISTER VALUE`, or a sensor's name, a time and its values. Each output
// line is a core's number and an estimate's words.

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <sstream>
#include <string>

#include "Vcore.h"
#include "pose_config.h"
#include "pose_core_config.h"
#include "rbpf_driver.h"

namespace {

constexpr unsigned PATIENCE = 1000000;  // cycles without an estimate

Vcore *top;
unsigned idle_cycles, owed[2];

void require(bool condition, const char *what) {
    if (!condition) {
        std::fprintf(stderr, "not so: %s\n", what);
        std::exit(1);
    }
}

// One cycle of the bus's clock. The filter's has five edges to every three of these.
void tick() {
    static unsigned phase;
    for (int half = 0; half < 2; half++) {
        for (phase += 5; phase >= 3; phase -= 3) {
            top->filter_clk ^= 1;
            top->eval();
        }
        top->bus_clk = half;
        top->eval();
    }
    require(++idle_cycles < PATIENCE, "the cores keep moving");
}

uint32_t axi_read(void *, uint32_t offset) {
    top->address = offset;
    top->arvalid = 1;
    while (!top->arready) tick();
    tick();
    top->arvalid = 0;
    while (!top->rvalid) tick();
    const uint32_t word = top->rdata;
    tick();
    return word;
}

void axi_write(void *, uint32_t offset, uint32_t word) {
    top->address = offset;
    top->write_data = word;
    top->awvalid = top->wvalid = 1;
    while (top->awvalid || top->wvalid) {
        const bool address_taken = top->awready, data_taken = top->wready;
        tick();
        top->awvalid &= !address_taken;
        top->wvalid &= !data_taken;
    }
    while (!top->bvalid) tick();
    require(top->bresp == 0, "the driver's writes are accepted");
    tick();
}

uint32_t wishbone_cycle(bool write, uint32_t offset, uint32_t word) {
    top->address = offset;
    top->write_data = word;
    top->we = write;
    top->cyc = 1;
    do tick(); while (!top->ack);
    const uint32_t answer = top->dat_r;
    tick();
    top->cyc = 0;
    return answer;
}

const rbpf_device cores[2] = {
    {axi_read, axi_write, nullptr},
    {[](void *, uint32_t offset) { return wishbone_cycle(false, offset, 0); },
     [](void *, uint32_t offset, uint32_t word) { wishbone_cycle(true, offset, word); }, nullptr},
};

void serve_interrupts() {
    tick();
    for (int n = 0; n < 2; n++) {
        if (!(top->irq >> n & 1)) continue;
        rbpf_estimate estimate;
        require(rbpf_receive(&cores[n], &estimate) == RBPF_OK, "an interrupt means an estimate");
        uint32_t words[RBPF_ESTIMATE_WORDS];
        static_assert(sizeof words == sizeof estimate, "the struct is a packet's words");
        std::memcpy(words, &estimate, sizeof words);
        std::printf("%d", n);
        for (uint32_t word : words) std::printf(" %u", word);
        std::printf("\n");
        owed[n]--;
        idle_cycles = 0;
    }
}

rbpf_result obey(const rbpf_device *core, const std::string &line) {
    std::istringstream words(line);
    std::string verb;
    uint32_t number;
    float values[RBPF_SAMPLE_WORDS] = {};
    words >> verb >> number;
    for (float &value : values) words >> value;
    if (verb == "set") return rbpf_set(core, number, values[0]);
    if (verb == "imu") return rbpf_send_imu(core, number, values, values + 3);
    if (verb == "position") return rbpf_send_position(core, number, values);
    if (verb == "attitude") return rbpf_send_attitude(core, number, values);
    return rbpf_send_range(core, number, values, values[3]);
}

}  // namespace

int main() {
    Vcore model;
    top = &model;
    top->rst = 1;
    tick();
    top->rst = 0;

    const uint32_t fingerprints[2] = {POSE_CONFIG_FINGERPRINT, POSE_CORE_CONFIG_FINGERPRINT};
    for (int n = 0; n < 2; n++) {
        const rbpf_device *core = &cores[n];
        require(rbpf_check(core, fingerprints[n]) == RBPF_OK, "each core is recognized");
        require(rbpf_check(core, fingerprints[!n]) == RBPF_WRONG_CONFIG, "the cores differ");

        // A false start, of which the restart must leave no trace.
        for (const char *line : {"set 1024 3.7", "imu 0 1 1 1 1 1 1", "imu 5000 1 1 1 1 1 1"}) {
            while (obey(core, line) == RBPF_BUSY) continue;
        }
        while (!(rbpf_take_status(core) & RBPF_STATUS_MISSED)) continue;
        rbpf_restart(core);
        rbpf_hold_estimates(core, true);
        rbpf_enable_interrupts(core, RBPF_IRQ_ENABLE_ESTIMATE);
    }

    for (std::string line; std::getline(std::cin, line);) {
        for (int n = 0; n < 2; n++) {
            rbpf_result result;
            while ((result = obey(&cores[n], line)) == RBPF_BUSY) serve_interrupts();
            require(result == RBPF_OK || result == RBPF_UNSUPPORTED, line.c_str());
            owed[n] += line.rfind("imu", 0) == 0;
        }
    }
    while (owed[0] || owed[1]) serve_interrupts();
    for (const rbpf_device &core : cores) {
        const uint32_t faults = RBPF_STATUS_MISSED | RBPF_STATUS_BAD_WRITE;
        require(!(rbpf_take_status(&core) & faults), "nothing was missed or refused");
    }
}
