// Package pace measures how fast the links, the rounds and the disk are. From that it decides how large an own
// block is, when its copies leave for the peers, and when to sync. It judges no peer. A mistake here costs only
// time.
//
// It keeps these invariants:
//   - It changes nothing in the DAG, signs nothing and sends nothing.
//   - Every wait ends, and sets the alarm for its end.
//   - What peers claim can shorten a wait, but can lengthen it only up to a local limit.
package pace
