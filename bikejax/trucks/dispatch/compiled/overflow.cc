// Where the returners go who are turned away. `_ridden_on` in links.py is the definition.

#include <algorithm>
#include <cstdint>
#include <vector>

#include "../../../compiled/fields.h"
#include "../../../compiled/module.h"

namespace {

// All arrays are by station, and then by step or by the rank of a neighbour. The two results start at 0.
void RideOn(nanobind::kwargs given) {
  int64_t stations, steps, ranks;
  const int64_t* neighbours;
  const double *turned_away, *full, *one_more;
  double *overflow, *at_neighbour;
  bikejax::Fields fields(given);
  fields.Take("stations", stations);
  fields.Take("steps", steps);
  fields.Take("ranks", ranks);
  fields.Take("neighbours", neighbours);
  fields.Take("turned_away", turned_away);
  fields.Take("full", full);
  fields.Take("one_more", one_more);
  fields.Take("overflow", overflow);
  fields.Take("at_neighbour", at_neighbour);
  fields.CheckAllTaken();

  const nanobind::gil_scoped_release unlocked;
  std::vector<double> still_looking(steps);
  for (int64_t station = 0; station < stations; ++station) {
    std::fill(still_looking.begin(), still_looking.end(), 1.0);
    const int64_t own = station * steps;
    for (int64_t rank = 0; rank < ranks; ++rank) {
      const int64_t other = neighbours[station * ranks + rank] * steps;
#pragma omp simd
      for (int64_t step = 0; step < steps; ++step) {
        const double share = still_looking[step];
        overflow[other + step] += share * turned_away[own + step];
        at_neighbour[own + step] += share * one_more[other + step];
        still_looking[step] = share * full[other + step];
      }
    }
  }
}

}  // namespace

void bikejax::BindOverflow(nb::module_& module) { module.def("ride_on", &RideOn); }
