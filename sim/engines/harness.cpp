// Drives the Verilated core with requests from standard input, and writes its estimates to
// standard output. simulator.py is the other end. Records are in the machine's own byte order.
//
// usage: simulator PATIENCE, the cycles that the core may keep a stream waiting

#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "Vcore.h"
#include "fields.h"  // ESTIMATE_FIELDS(FIELD) expands to FIELD(name, width, is_signed) for each
#include "verilated.h"

namespace {

enum Action : uint32_t { WRITE_SETTING, SEND_SAMPLE, SEND_SAMPLE_AND_READ, SEND_SAMPLE_AND_TIME };

struct Request {
    uint32_t action;
    uint32_t kind_or_address;
    uint32_t time_or_value;
    uint32_t data[6];
};

[[noreturn]] void fail(const char* cause) {
    std::fputs(cause, stderr);
    std::exit(1);
}

template <typename Record>
void answer(const Record& record) {
    std::fwrite(&record, sizeof record, 1, stdout);
    std::fflush(stdout);
}

int64_t extend(uint64_t bits, int width, bool is_signed) {
    const int64_t sign = is_signed ? int64_t{1} << (width - 1) : 0;
    return (static_cast<int64_t>(bits) ^ sign) - sign;
}

class Driver {
public:
    explicit Driver(int64_t patience) : patience_(patience) {
        core_.rst = 1;
        settle();
        clock();
        core_.rst = 0;
        core_.estimate_ready = 1;
    }

    void write_setting(const Request& request) {
        core_.setting_address = request.kind_or_address;
        core_.setting_value = request.time_or_value;
        transfer(core_.setting_valid, core_.setting_ready, "the core never took a setting");
    }

    void send_sample(const Request& request) {
        core_.sample_kind = request.kind_or_address;
        core_.sample_time = request.time_or_value;
        core_.sample_data0 = request.data[0];
        core_.sample_data1 = request.data[1];
        core_.sample_data2 = request.data[2];
        core_.sample_data3 = request.data[3];
        core_.sample_data4 = request.data[4];
        core_.sample_data5 = request.data[5];
        transfer(core_.sample_valid, core_.sample_ready, "the core never took a sample");
    }

    void read_estimate() {
        wait_for(core_.estimate_valid, "the core never gave an estimate");
#define FIELD(name, width, is_signed) extend(core_.estimate_##name, width, is_signed),
        const int64_t record[] = {ESTIMATE_FIELDS(FIELD) cycles_};
#undef FIELD
        answer(record);
        clock();
    }

    // Estimates go unread, so that the core takes each sample as soon as it can.
    void time_sample(const Request& request) {
        reads_estimates_ = false;
        send_sample(request);
        answer(cycles_);
    }

private:
    void settle() {
        core_.clk = 0;
        core_.eval();
    }

    void clock() {
        core_.clk = 1;
        core_.eval();
        ++cycles_;
    }

    // Returns just before the clock edge at which `signal` is high.
    void wait_for(const CData& signal, const char* cause) {
        const int64_t deadline = cycles_ + patience_;
        for (settle(); !signal; settle()) {
            if (core_.estimate_valid && reads_estimates_) {
                fail("the core gave an estimate with no IMU sample");
            }
            if (cycles_ >= deadline) fail(cause);
            clock();
        }
    }

    void transfer(CData& valid, const CData& ready, const char* cause) {
        valid = 1;
        wait_for(ready, cause);
        clock();
        valid = 0;
    }

    VerilatedContext context_;
    Vcore core_{&context_};
    const int64_t patience_;
    int64_t cycles_ = 0;
    bool reads_estimates_ = true;
};

}  // namespace

int main(int argc, char** argv) {
    if (argc != 2) fail("usage: simulator PATIENCE\n");
    Driver driver(std::atoll(argv[1]));
    for (Request request; std::fread(&request, sizeof request, 1, stdin) == 1;) {
        if (request.action == WRITE_SETTING) {
            driver.write_setting(request);
        } else if (request.action == SEND_SAMPLE_AND_TIME) {
            driver.time_sample(request);
        } else {
            driver.send_sample(request);
            if (request.action == SEND_SAMPLE_AND_READ) driver.read_estimate();
        }
    }
    return 0;
}
