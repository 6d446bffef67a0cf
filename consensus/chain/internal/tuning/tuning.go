// Package tuning names each duration and size that a node of a chain chooses for itself, and gives
// its reason. Nodes may differ in them. Those on which all must agree are in format/limits.go.
package tuning

// PartBytes is the most of a body in one record, and so what a stuck reader of a feed holds.
const PartBytes = 256 << 10
