// Vectors, the few operations on them, and the tuning constants that Python owns.
#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <memory>
#include <new>
#include <numeric>
#include <stdexcept>
#include <utility>
#include <vector>

using Vec = std::vector<double>;
using Ints = std::vector<int>;
using Flags = std::vector<char>;
using In = const double*;
using Out = double*;
using std::abs, std::max, std::min, std::sqrt;

constexpr double INF = std::numeric_limits<double>::infinity();
constexpr double EPSILON = std::numeric_limits<double>::epsilon();
constexpr double TINY = 1e-300;

// Rounding has ended an iteration. Python has an exception of this name.
struct Breakdown : std::exception {};

// Positions are ints. A count that has none is too large to hold, and Python sees a MemoryError.
inline int as_position(double count) {
    if (count >= std::numeric_limits<int>::max()) throw std::bad_alloc();
    return int(count);
}

// Sizes a scratch vector for one scope. A long one is then freed, for other stages to use.
class Scratch {
   public:
    Scratch(Vec& own, size_t size) : own_(own) { own.resize(size); }
    ~Scratch() {
        if (own_.size() > LONG) own_ = Vec();
    }

   private:
    static constexpr size_t LONG = 30000;
    Vec& own_;
};

// Long work stops now and then for Python, which may throw for a deadline or for Ctrl-C.
class Heedful {
   public:
    static inline void (*heed)() = nullptr;

    void after(double work) {
        if ((since_ += work) > 1e9) since_ = 0, heed();
    }

   private:
    double since_ = 0;
};

// A constant whose one home is the Python module in its name. `tune` fills them all in.
struct Tuned {
    const char* name;
    double value = std::numeric_limits<double>::quiet_NaN();

    explicit Tuned(const char* name) : name(name) { all().push_back(this); }
    operator double() const { return value; }

    static std::vector<Tuned*>& all() {
        static std::vector<Tuned*> every;
        return every;
    }
};

inline Tuned ROUNDING("precision.ROUNDING"), NEGLIGIBLE("precision.NEGLIGIBLE");

struct range {
    struct Position {
        int at;
        int operator*() const { return at; }
        void operator++() { ++at; }
        bool operator!=(Position end) const { return at < end.at; }
    };
    int first, last;

    range(int first, int last) : first(first), last(last) {}
    explicit range(size_t count) : first(0), last(int(count)) {}
    Position begin() const { return {first}; }
    Position end() const { return {last}; }
    int size() const { return last - first; }
};

inline double square(double x) { return x * x; }

// Unlike std::clamp, it takes ends that cross. A NaN stays one.
inline double clip(double x, double low, double high) { return min(max(x, low), high); }

// The larger error, where a NaN is the worst of all.
inline double worse(double a, double b) { return a == a && b == b ? max(a, b) : INF; }

// In lanes, so that the compiler may use vector registers.
inline double long_dot(In a, In b, int n) {
    double lanes[8] = {}, total = 0;
    int i = 0;
    for (; i + 8 <= n; i += 8)
        for (int k = 0; k < 8; ++k) lanes[k] += a[i + k] * b[i + k];
    for (; i < n; ++i) total += a[i] * b[i];
    return std::accumulate(lanes, lanes + 8, total);
}

inline double dot(In a, In b, int n) {
    if (n >= 8) return long_dot(a, b, n);
    double total = 0;
    for (int i = 0; i < n; ++i) total += a[i] * b[i];
    return total;
}

inline double dot(const Vec& a, const Vec& b) { return dot(a.data(), b.data(), int(a.size())); }

inline double length(In x, int n) { return sqrt(dot(x, x, n)); }

inline void add_multiple(Out __restrict total, double factor, In __restrict x, int n) {
    for (int i = 0; i < n; ++i) total[i] += factor * x[i];
}

inline void add_multiple(Vec& total, double factor, const Vec& x) {
    add_multiple(total.data(), factor, x.data(), int(x.size()));
}

template <class Entry>
double sum(range over, Entry entry) {
    double total = 0;
    for (int i : over) total += entry(i);
    return total;
}

template <class Entry>
double rms(range over, Entry entry) {
    if (!over.size()) return 0;
    return sqrt(sum(over, [&](int i) { return square(entry(i)); }) / over.size());
}

// Of the positive entries; one if there are none.
template <class Entry>
double geometric_mean(range over, Entry entry) {
    double logs = 0, last = 1, last_log = 0;
    int count = 0;
    for (int i : over) {
        double value = entry(i);
        if (!(value > 0)) continue;
        if (value != last) last = value, last_log = std::log(value);
        logs += last_log, ++count;
    }
    return count ? std::exp(logs / count) : 1.0;
}

inline bool any(const Vec& values) {
    return std::any_of(values.begin(), values.end(), [](double v) { return v != 0; });
}

inline double largest(In values, int n) { return *std::max_element(values, values + n); }

// The entry that would be at this place if they were sorted. It reorders them.
inline double ranked(Vec& values, size_t place) {
    for (double& value : values) value = value == value ? value : INF;  // a NaN has no order
    std::nth_element(values.begin(), values.begin() + place, values.end());
    return values[place];
}

// The larger x with x² − b x = c, for c ≥ 0, without cancellation.
inline double positive_root(double b, double c) {
    double half = 0.5 * abs(b), radical = sqrt(half * half + c);
    double far = half + (radical < INF ? radical : std::hypot(half, sqrt(c)));
    return b >= 0 ? far : c / far;
}
