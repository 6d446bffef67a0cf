// Package pace measures how fast things go, and decides whom to wait for and how long.
// A mistake here costs only time.
//
// Its invariants:
//   - It changes nothing in the DAG, signs nothing and sends nothing.
//   - Every wait ends, and sets the [Alarm] for its end.
//   - What peers claim can shorten a wait, and lengthen it only up to a local limit.
package pace
