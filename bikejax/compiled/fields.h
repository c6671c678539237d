// How Python hands a record to C++: as a dict, whose fields are taken by name.

#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <stdexcept>
#include <string>
#include <vector>

namespace bikejax {

namespace nb = nanobind;

// A field that one side has and the other lacks is an error, so the two cannot drift apart.
class Fields {
 public:
  explicit Fields(nb::handle given) { left_.update(given); }

  template <typename Value>
  void Take(const char* name, Value& value) {
    value = nb::cast<Value>(Pop(name));
  }

  // The pointer is good for as long as these fields are kept. It is null for None.
  template <typename Element>
  void Take(const char* name, Element*& elements) {
    const nb::object given = Pop(name);
    elements = nullptr;
    if (given.is_none()) return;
    // An array that C++ writes to must be the caller's own. Any other may be converted.
    constexpr bool kMayConvert = std::is_const_v<Element>;
    const auto array = nb::cast<nb::ndarray<Element, nb::c_contig, nb::device::cpu>>(given, kMayConvert);
    kept_.emplace_back(array);
    elements = array.data();
  }

  nb::object Pop(const char* name) { return left_.attr("pop")(name); }

  void CheckAllTaken() const {
    if (left_.size() == 0) return;
    const auto names = nb::cast<nb::str>(nb::str(", ").attr("join")(left_));
    throw std::invalid_argument(std::string("The compiled code does not know these fields: ") + names.c_str() + ".");
  }

 private:
  nb::dict left_;
  std::vector<nb::ndarray<nb::ro>> kept_;
};

}  // namespace bikejax
