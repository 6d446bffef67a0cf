// Package pace measures how fast links, rounds and the disk are, and from that decides how large
// an own block is, when its copies leave, and when to sync. It judges no member. A mistake here
// costs only time.
//
// Its invariants:
//   - It changes nothing in the DAG, signs nothing and sends nothing.
//   - Every wait ends, and sets the alarm for its end.
//   - What peers claim can shorten a wait, and lengthen it only up to a local limit.
package pace
