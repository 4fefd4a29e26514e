#include <atomic>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "support/catch.hpp"
#include "traces.hpp"

namespace {

using pflow::Index;

/// A pool as a user might have one. Its workers take the tasks from the last to the first.
class Pool {
 public:
  explicit Pool(int threads) {
    for (int i = 0; i < threads; ++i) workers_.emplace_back([this] { work(); });
  }

  ~Pool() {
    {
      const std::lock_guard lock(mutex_);
      closing_ = true;
    }
    changed_.notify_all();
    for (std::thread& worker : workers_) worker.join();
  }

  pflow::Executor executor() {
    return [this](Index count, pflow::Task task) {
      std::unique_lock lock(mutex_);
      task_ = &task;
      waiting_ = unfinished_ = count;
      ++loops_;
      changed_.notify_all();
      changed_.wait(lock, [&] { return unfinished_ == 0; });
    };
  }

  int loops() const { return loops_; }

 private:
  void work() {
    std::unique_lock lock(mutex_);
    while (true) {
      changed_.wait(lock, [&] { return closing_ || waiting_ > 0; });
      if (closing_) return;
      const Index i = --waiting_;
      lock.unlock();
      (*task_)(i);
      lock.lock();
      if (--unfinished_ == 0) changed_.notify_all();
    }
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  const pflow::Task* task_ = nullptr;
  Index waiting_ = 0;
  Index unfinished_ = 0;
  int loops_ = 0;
  bool closing_ = false;
  std::vector<std::thread> workers_;
};

std::vector<pflow::Executor> executors_with(Pool& pool) {
  std::vector<pflow::Executor> executors{pool.executor()};
#if defined(_OPENMP)
  for (const int threads : {1, 2, 3, 7}) executors.emplace_back(pflow::OpenMp{threads, 0});
  executors.emplace_back(pflow::OpenMp{2});
#endif
  return executors;
}

}  // namespace

TEST_CASE("every executor runs each task once") {
  Pool pool(3);
  for (const pflow::Executor& executor : executors_with(pool)) {
    for (const Index count : {0, 1, 2, 5, 100}) {
      std::vector<int> calls(count, 0);
      const auto body = [&](Index i) { ++calls[i]; };
      executor.run(count, pflow::Task(body));
      CHECK(calls == std::vector<int>(count, 1));
    }
  }
}

TEST_CASE("an exception on any thread reaches the caller") {
  Pool pool(3);
  for (const pflow::Executor& executor : executors_with(pool)) {
    const auto body = [](Index i) {
      if (i % 4 == 3) throw std::domain_error("off the map");
    };
    CHECK_THROWS_AS(executor.run(20, pflow::Task(body)), std::domain_error);
  }
}

TEST_CASE("filters give the same bits on any threads") {
  Pool pool(3);
  pflow::Options options;
  options.particles = 4203;  // more than two of the largest tasks, and no whole number of lanes
  for (const std::string& filter : traces::filters) {
    options.executor = {};
    const traces::Trace expected = traces::run(filter, options);
    const int loops_before = pool.loops();
    for (const pflow::Executor& executor : executors_with(pool)) {
      options.executor = executor;
      const traces::Trace found = traces::run(filter, options);
      INFO(filter);
      CHECK(found.figures == expected.figures);
      CHECK((found.particles.array() == expected.particles.array()).all());
    }
    CHECK(pool.loops() > loops_before);
  }
}

TEST_CASE("a failure names the same particle on any threads") {
  Pool pool(3);
  pflow::Options options;
  options.particles = 4203;
  for (const pflow::Executor& executor : executors_with(pool)) {
    options.executor = executor;
    const pflow::Report report = traces::step_with_bad_particle(options, 4100);
    CHECK(report.status == pflow::Status::invalid_model);
    CHECK(report.particle == 4100);
  }
}

#if defined(_OPENMP)
TEST_CASE("OpenMp keeps a loop that it knows to be short on the calling thread") {
  const auto threads_used = [](const pflow::Executor& executor) {
    std::atomic<int> team{0};
    const auto body = [&](Index /*i*/) { team = omp_get_num_threads(); };
    executor.run(4, pflow::Task(body));
    return team.load();
  };
  const pflow::Executor patient = pflow::OpenMp{2, 3600};
  CHECK(threads_used(patient) == 2);
  CHECK(threads_used(patient) == 1);

  const pflow::Executor eager = pflow::OpenMp{2, 0};
  CHECK(threads_used(eager) == 2);
  CHECK(threads_used(eager) == 2);
}

TEST_CASE("OpenMp refuses wrong settings") {
  CHECK_THROWS_WITH(pflow::OpenMp{0}, "pflow: threads is 0, but it must be at least 1");
  CHECK_THROWS_WITH(pflow::OpenMp(2, -1), ContainsSubstring("least_seconds is -1"));
}
#endif
