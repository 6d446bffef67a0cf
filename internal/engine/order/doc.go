// Package order holds the DAG, decides its slots, and turns committed leaders into commits. A mistake here could
// make validators disagree, so the package knows nothing of time, peers or policies. The decision rule itself is in
// package committer.
//
// [Sequencer.Check] checks these invariants:
//   - A block is in the [Graph] only if all its parents above the horizon are there too.
//   - A slot takes its place in the order only when it is the cursor, which is the first slot that has no place
//     yet. It is decided under the schedule that the commits before it give.
//   - The horizon follows from the last commit alone.
package order
