// What a rider does. ../riding.py defines it, and says what the arrays hold.

#include <cstdint>

#include "../../compiled/fields.h"
#include "../../compiled/module.h"
#include "searching.h"

namespace {

using bikejax::kNowhere;
using bikejax::kRenters;
using bikejax::kReturners;

constexpr int64_t kBroken = 2;
constexpr int64_t kNoBike = -1;

class Riding {
 public:
  explicit Riding(nanobind::kwargs given) : fields_(given) {
    fields_.Take("stations", stations_);
    fields_.Take("choices", choices_);
    fields_.Take("stock", stock_);
    fields_.Take("room", room_);
    fields_.Take("bike", bike_);
    fields_.Take("switches", switches_);
    fields_.Take("breaks", breaks_);
    fields_.Take("side", side_);
    fields_.Take("rider", rider_);
    fields_.Take("used", used_);
    fields_.CheckAllTaken();
  }

  void Follow(int64_t first, int64_t end) {
    for (int64_t event = first; event < end; ++event) {
      const int64_t rider = rider_[event];
      if (side_[event] == kRenters) {
        used_[event] = Rent(rider, used_[event]);
      } else if (bike_[rider] != kNoBike) {
        used_[event] = Return(rider, used_[event]);
      }
    }
  }

 private:
  int64_t& Stock(int64_t kind, int64_t station) { return stock_[kind * stations_ + station]; }

  int64_t Rent(int64_t rider, int64_t wanted) {
    const int64_t own_type = bike_[rider];
    const int64_t other_type = 1 - own_type;
    const int64_t station = bikejax::FirstThatServes(choices_, stations_, kRenters, wanted, [&](int64_t tried) {
      return Stock(own_type, tried) || (switches_[rider] && Stock(other_type, tried));
    });
    if (station == kNowhere) {
      bike_[rider] = kNoBike;
      return kNowhere;
    }
    if (!Stock(own_type, station)) bike_[rider] = other_type;
    --Stock(bike_[rider], station);
    ++room_[station];
    return station;
  }

  int64_t Return(int64_t rider, int64_t wanted) {
    const auto has_room = [&](int64_t tried) { return room_[tried] > 0; };
    const int64_t station = bikejax::FirstThatServes(choices_, stations_, kReturners, wanted, has_room);
    if (station == kNowhere) return kNowhere;
    ++Stock(bike_[rider] + kBroken * breaks_[rider], station);
    --room_[station];
    return station;
  }

  bikejax::Fields fields_;
  int64_t stations_;
  const int32_t* choices_;
  int64_t* stock_;
  int64_t* room_;
  int64_t* bike_;
  const bool* switches_;
  const bool* breaks_;
  const int64_t* side_;
  const int64_t* rider_;
  int64_t* used_;
};

}  // namespace

void bikejax::BindRiding(nb::module_& module) {
  nb::class_<Riding>(module, "Riding").def(nb::init<nb::kwargs>()).def("follow", &Riding::Follow);
}
