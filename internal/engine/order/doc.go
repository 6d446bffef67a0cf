// Package order holds the DAG and reads the commits off it. A mistake here costs
// agreement, so it knows nothing of time, peers or policy.
//
// Its invariants, which [Sequencer.Check] checks:
//   - A block is in the [Graph] only with all its parents above the horizon.
//   - A slot is sequenced only when it is the cursor, under the schedule that the
//     commits before it give.
//   - The horizon follows from the last commit alone.
package order
