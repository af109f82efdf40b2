// Runs the kernel in kernel.metal on the CPU. Standard input has the parameters and then the
// values; standard output gets the results and then the tallies. The test defines ARGUMENTS, in the
// order that naga chose, and the sizes.
#include <cstdio>
#include <cstring>
#include <thread>
#include <vector>
using Thread = std::jthread;

#include "kernel.metal"

// Becomes a reference to whatever type the kernel gives a buffer.
struct Buffer {
    std::vector<metal::uint4> data;
    explicit Buffer(size_t bytes) : data(bytes / 16 + 1) {}
    template <class T> operator T &() { return *reinterpret_cast<T *>(data.data()); }
};

int main() {
    Buffer params(48), tables(TABLE_BYTES), input(INPUT_BYTES), output(OUTPUT_BYTES), tallies(32 * WORKGROUPS), sizes(64);
    for (auto [buffer, bytes] : {std::pair{&params, 48}, {&tables, TABLE_BYTES}, {&input, INPUT_BYTES}})
        if (fread(buffer->data.data(), 1, bytes, stdin) != size_t(bytes)) return 1;

    std::barrier<> barrier(WORKGROUP_SIZE);
    metal::workgroup = &barrier;
    for (uint x = 0; x < WORKGROUPS; x++) {
        uint shared[8];
        memset(shared, 0xff, sizeof shared);
        std::vector<Thread> members;
        for (uint member = 0; member < WORKGROUP_SIZE; member++)
            members.emplace_back([&, member] {
                metal::uint3 group = {x, 0, 0}, id = {x * WORKGROUP_SIZE + member, 0, 0};
                main_(ARGUMENTS);
            });
    }
    fwrite(output.data.data(), 1, OUTPUT_BYTES, stdout);
    fwrite(tallies.data.data(), 32, WORKGROUPS, stdout);
}
