// The triangles of a few fits, where the batch's are not stored.
#pragma once

#include <vector>

#include "triangle/pack.hpp"

namespace manyfit {

class KeptTriangles {
 public:
  explicit KeptTriangles(Index size) : one_(size), new_design_(TriangleStore::design_width(size)) {}

  // Consecutive ones with the same design share it.
  template <class V>
  void add(const Triangle<V>& triangle, int l, Index fit) {
    const Index size = one_.size, count = std::ssize(fits_);
    for (Index i = 0; i < size; ++i) {
      one_.shift[i] = lane(triangle.shift[i], l);
      for (Index c = i; c < size; ++c) one_.r[i][c] = lane(triangle.r[i][c], l);
    }
    one_.nobs = lane(triangle.nobs, l);
    one_.log_weight = lane(triangle.log_weight, l);
    response_.resize((count + 1) * TriangleStore::response_width(size));
    nobs_.emplace_back();
    const Index first = 0;
    TrianglePacker<double>(
        {1, size, new_design_.data(), &response_[count * TriangleStore::response_width(size)], &nobs_.back()})
        .write(one_, &first);
    if (design_.empty() || !std::equal(new_design_.rbegin(), new_design_.rend(), design_.rbegin())) {
      design_.insert(design_.end(), new_design_.begin(), new_design_.end());
    }
    design_of_.push_back(std::ssize(design_) / std::ssize(new_design_) - 1);
    fits_.push_back(fit);
  }

  // Moves another's here.
  void take(KeptTriangles other) {
    for (std::int64_t& design : other.design_of_) design += std::ssize(design_) / std::ssize(new_design_);
    const auto append = [](auto& to, const auto& from) { to.insert(to.end(), from.begin(), from.end()); };
    append(design_, other.design_);
    append(response_, other.response_);
    append(nobs_, other.nobs_);
    append(design_of_, other.design_of_);
    append(fits_, other.fits_);
  }

  // Both in the order of arrival.
  const std::vector<Index>& fits() const { return fits_; }
  TriangleStore store() {
    return {std::ssize(fits_), one_.size, design_.data(), response_.data(), nobs_.data(), design_of_.data()};
  }

 private:
  Triangle<double> one_;
  std::vector<double> new_design_, design_, response_;
  std::vector<std::int64_t> nobs_, design_of_;
  std::vector<Index> fits_;
};

}  // namespace manyfit
