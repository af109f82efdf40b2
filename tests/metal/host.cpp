// Runs the kernel in kernel.metal on the CPU. The test writes work.h, which declares the buffers,
// makes the dispatches, and writes the results to standard output.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <thread>
#include <vector>
using Thread = std::jthread;

#include "kernel.metal"

// Becomes a reference to whatever type the kernel gives a buffer.
struct Binding {
    char *start;
    template <class T> operator T &() { return *reinterpret_cast<T *>(start); }
};

struct Buffer {
    size_t bytes;
    std::vector<metal::uint4> data;
    explicit Buffer(size_t bytes) : bytes(bytes), data(bytes / 16 + 1) {}
    Binding at(size_t offset) { return {reinterpret_cast<char *>(data.data()) + offset}; }
    void read() { if (fread(data.data(), 1, bytes, stdin) != bytes) exit(1); }
    void write() { fwrite(data.data(), 1, bytes, stdout); }
};

// Room for each workgroup variable, and a stand-in for the sizes that naga passes.
constexpr size_t VARIABLE_BYTES = 1 << 15;
Buffer workgroup_memory(32 * VARIABLE_BYTES), buffer_sizes(256);

template <class Kernel> void dispatch(uint across, uint down, uint members, Kernel run) {
    std::barrier<> barrier(members);
    metal::workgroup = &barrier;
    for (uint index = 0; index < across * down; index++) {
        memset(workgroup_memory.data.data(), 0xff, workgroup_memory.bytes);
        std::vector<Thread> threads;
        for (uint member = 0; member < members; member++)
            threads.emplace_back([&, member] {
                metal::uint3 group = {index % across, index / across, 0}, local = {member, 0, 0};
                run(group, group * metal::uint3{members, 1, 1} + local, local, member);
            });
    }
}

int main() {
#include "work.h"
}
