// Package health says which states of a validator count as healthy, so that the metric and the
// orderer's health check cannot disagree.
package health

import "github.com/odontoceti-bft/odontoceti/consensus"

// Good reports whether a validator in this state orders what it is given. A state that a later
// release adds is not good until it is listed here.
func Good(state consensus.State) bool {
	return state == consensus.StateIdle || state == consensus.StateOrdering
}
