// Half-spaces through a point, turned until they hold little of the weight: see depth/turning.py.
#pragma once

#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {

using Block = std::array<Reals, kStep / kLanes>;

inline double divided(double top, double bottom) { return bottom > 0 ? top / bottom : top; }

inline void make_unit(double* vector, size_t d) {
  const double factor = divided(1, std::sqrt(inner_product(vector, vector, d)));
  for (size_t j = 0; j < d; ++j) vector[j] *= factor;
}

// The combination of the first `d` rows of a table, for the `kStep` columns from `at`.
inline Block combined(const Table& rows, const double* factors, size_t d, size_t at) {
  Block sums{};
  const double* row = rows[0] + at;
  for (size_t j = 0, stride = padded(rows.n()); j < d; ++j, row += stride) {
#pragma GCC unroll 4
    for (size_t part = 0; part < sums.size(); ++part)
      sums[part] = multiply_add(all(factors[j]), load(row + part * kLanes), sums[part]);
  }
  return sums;
}

// Calls visit(at, values) for each vector of that combination, up to column `n` and its padding.
template <class Visit>
void each_combined(const Table& rows, const double* factors, size_t d, size_t first, size_t end,
                   Visit visit) {
  for (size_t at = first; at < end; at += kStep) {
    const Block sums = combined(rows, factors, d, at);
#pragma GCC unroll 4
    for (size_t part = 0; part < sums.size(); ++part) visit(at + part * kLanes, sums[part]);
  }
}

// The products of the first `d` rows of a table with one more row, which is padded with zeros.
inline void products(const Table& rows, size_t d, const double* other, size_t n, double* out) {
  for (size_t j = 0; j < d; j += 4) {
    std::array<const double*, 4> four{};
    for (size_t at = 0; at < 4; ++at) four[at] = rows[std::min(j + at, d - 1)];
    std::array<Reals, 8> sums{};
    for (size_t at = 0; at < n; at += 2 * kLanes) {
#pragma GCC unroll 8
      for (size_t part = 0; part < 8; ++part) {
        const size_t place = at + part / 4 * kLanes;
        sums[part] = multiply_add(load(other + place), load(four[part % 4] + place), sums[part]);
      }
    }
#pragma GCC unroll 4
    for (size_t at = 0; at < 4; ++at) {
      if (j + at < d) out[j + at] = pairwise_sum(sums[at] + sums[at + 4]);
    }
  }
}

// One thread's rays from a point to the rows. Write `n` columns of `d` rows, and their masses, and
// then call `sphere`.
class Rays {
 public:
  Rays(size_t most_d, size_t most_n)
      : rays(most_d, most_n),
        masses(padded(most_n)),
        work_(3, most_n),
        moments_(most_d * most_d),
        slope_(most_d),
        move_(most_d),
        trial_(most_d) {
    for (Numbers& whitener : whiteners_) whitener.resize(most_d * most_d);
  }

  // Makes the rays unit vectors, and spreads them over the sphere by two steps of Tyler's
  // iteration: whiten, then normalize again.
  void sphere(size_t d, size_t n) {
    d_ = d;
    n_ = n;
    std::fill(masses.data() + n, masses.data() + padded(n), 0.0);
    const double total = sum(masses.data(), n);
    normalize();
    for (Numbers& whitener : whiteners_) {
      for (size_t j = 0; j < d; ++j) {
        const double* row = rays[j];
        double* weighted = work_[kResiduals];
        for (size_t at = 0; at < padded(n); ++at) weighted[at] = row[at] * masses[at];
        products(rays, j + 1, weighted, n, &moments_[j * d]);
        for (size_t k = 0; k <= j; ++k) moments_[j * d + k] = divided(moments_[j * d + k], total);
        moments_[j * d + j] += kTolerance;
      }
      invert_root(whitener);
      for (size_t at = 0; at < n; at += kStep) {
        for (size_t j = d; j-- > 0;)
          store(rays[j] + at, combined(rays, &whitener[j * d], j + 1, at));
      }
      normalize();
    }
    const double pulled = sum(work_[kPulls], n);
    for (size_t at = 0; at < padded(n); ++at) work_[kPulls][at] *= divided(1, pulled);
  }

  // A normal in the coordinates that the rays came in, as a unit vector in their present ones.
  void to_sphered(double* normal) const {
    for (const Numbers& whitener : whiteners_) {
      for (size_t j = d_; j-- > 0;) {
        normal[j] /= whitener[j * d_ + j];
        add_multiple(-normal[j], &whitener[j * d_], j, normal);
      }
    }
    make_unit(normal, d_);
  }

  void from_sphered(double* normal) const {
    for (auto whitener = whiteners_.rbegin(); whitener != whiteners_.rend(); ++whitener) {
      for (size_t j = 0; j < d_; ++j) {
        add_multiple(normal[j], &(*whitener)[j * d_], j, normal);
        normal[j] *= (*whitener)[j * d_ + j];
      }
    }
  }

  // The unit vector opposite to the rays' weighted mean.
  void opposite_to_mean(double* normal) const {
    products(rays, d_, masses.data(), n_, normal);
    for (size_t j = 0; j < d_; ++j) normal[j] = -normal[j];
    make_unit(normal, d_);
  }

  double mass_inside(const double* normal) const {
    Reals held{};
    each_combined(rays, normal, d_, 0, n_, [&](size_t at, Reals sines) {
      held += sines >= -kTolerance ? load(masses.data() + at) : Reals{};
    });
    return pairwise_sum(held);
  }

  // Reweighted least squares with momentum, one step for each bandwidth in `widths`. Leaves the
  // best normal in `best`, and returns its mass. It stops at a mass of `enough`.
  double turn(double* best, const Numbers& widths, double enough) {
    const size_t d = d_, n = n_;
    double *normal = trial_.data(), *slope = slope_.data(), least = kInfinity;
    double *nears = work_[kNear], *pushes = work_[kResiduals];
    const double *pulls = work_[kPulls], *own = masses.data();
    const double narrowing = 1 / std::sqrt(static_cast<double>(d));
    std::copy_n(best, d, normal);
    std::fill(move_.begin(), move_.end(), 0.0);
    const auto keep = [&](double mass) {
      if (mass < least) std::copy_n(normal, d, best);
      least = lesser(least, mass);
    };
    for (const double wide : widths) {
      const double width = wide * narrowing;
      const Reals per_width = all(1 / width);
      Reals held{}, pulled{}, along{};
      each_combined(rays, normal, d, 0, n, [&](size_t at, Reals sines) {
        held += sines >= -kTolerance ? load(own + at) : Reals{};
        const Reals residuals = multiply_add(sines, per_width, all(1.0));
        const Reals bump = greater(
            multiply_add(residuals * residuals, all(-1 / (kReach * kReach)), all(1.0)), Reals{});
        const Reals near = residuals > 0 ? load(pulls + at) * bump * bump : Reals{};
        store(nears + at, near);
        store(pushes + at, near * residuals);
        pulled += near;
      });
      keep(pairwise_sum(held));
      if (least <= enough) return least;
      products(rays, d, pushes, n, slope);
      add_multiple(-inner_product(slope, normal, d), normal, d, slope);
      each_combined(rays, slope, d, 0, n, [&](size_t at, Reals rise) {
        along = multiply_add(rise * rise, load(nears + at), along);
      });
      const double bend = divided(pairwise_sum(along), inner_product(slope, slope, d)) +
                          kDamping * pairwise_sum(pulled) * narrowing * narrowing;
      const double stride = divided(kStride * width, bend);
      for (size_t j = 0; j < d; ++j) {
        move_[j] = kMomentum * move_[j] + stride * slope[j];
        normal[j] -= move_[j];
      }
      make_unit(normal, d);
    }
    keep(mass_inside(normal));
    return least;
  }

  Table rays;
  Buffer<double> masses;

 private:
  static constexpr double kTolerance = 1e-6;
  static constexpr double kStride = 1.5, kMomentum = 0.5, kDamping = 0.1, kReach = 5;
  static constexpr size_t kPulls = 0, kNear = 1, kResiduals = 2;

  // A row at the point pulls on no boundary.
  void normalize() {
    for (size_t at = 0; at < padded(n_); at += kLanes) {
      Reals squares{};
      for (size_t j = 0; j < d_; ++j)
        squares = multiply_add(load(rays[j] + at), load(rays[j] + at), squares);
      const Reals factor = squares > 0 ? 1 / root_of(squares) : Reals{};
      for (size_t j = 0; j < d_; ++j) store(rays[j] + at, load(rays[j] + at) * factor);
      store(work_[kPulls] + at, squares > 0 ? load(masses.data() + at) : Reals{});
    }
  }

  // The inverse of the Cholesky factor of the lower triangle of the moments, which it overwrites.
  void invert_root(Numbers& inverse) {
    for (size_t j = 0; j < d_; ++j) {
      double *row = &moments_[j * d_], *out = &inverse[j * d_];
      for (size_t k = 0; k < j; ++k)
        row[k] = (row[k] - inner_product(row, &moments_[k * d_], k)) * inverse[k * d_ + k];
      out[j] = 1 / std::sqrt(greater(row[j] - inner_product(row, row, j), kTolerance / 2));
      std::fill_n(out, j, 0.0);
      for (size_t k = 0; k < j; ++k) add_multiple(-row[k] * out[j], &inverse[k * d_], k + 1, out);
    }
  }

  Table work_;
  Numbers moments_, slope_, move_, trial_;
  std::array<Numbers, 2> whiteners_;
  size_t d_ = 0, n_ = 0;
};

}  // namespace JAXBOOT_VARIANT
