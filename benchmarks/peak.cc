// Prints the multiply-adds a second, in float64, that all cores reach together on numbers that stay in registers.

#include <chrono>
#include <cstdio>
#include <thread>
#include <vector>

#if defined(__AVX512F__)
constexpr int kBytes = 64;
#elif defined(__AVX2__)
constexpr int kBytes = 32;
#else
constexpr int kBytes = 16;
#endif
typedef double V __attribute__((vector_size(kBytes)));
// Enough that none waits for its own last result.
constexpr int kChains = 12;
constexpr long kRounds = 5'000'000;
constexpr int kTries = 40;

volatile double sink;

void Work() {
  V sums[kChains];
#pragma GCC unroll 12
  for (int chain = 0; chain < kChains; ++chain) sums[chain] = V{} + static_cast<double>(chain + 2);
  for (long round = 0; round < kRounds; ++round) {
#pragma GCC unroll 12
    for (V& sum : sums) sum = sum * 0.999 + 0.001;
  }
  V total{};
#pragma GCC unroll 12
  for (const V& sum : sums) total += sum;
  for (unsigned lane = 0; lane < kBytes / sizeof(double); ++lane) sink = total[lane];
}

int main() {
  const unsigned cores = std::thread::hardware_concurrency();
  double best = 0;
  for (int attempt = 0; attempt < kTries; ++attempt) {
    const auto start = std::chrono::steady_clock::now();
    std::vector<std::thread> threads;
    for (unsigned core = 0; core < cores; ++core) threads.emplace_back(Work);
    for (std::thread& thread : threads) thread.join();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    const double rate = 1.0 * cores * kRounds * kChains * (kBytes / sizeof(double)) / taken.count();
    if (rate > best) best = rate;
  }
  std::printf("%g\n", best);
}
