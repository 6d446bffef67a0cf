package abcinode

import (
	"context"
	"errors"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// Query asks the application, and holds the answer back until the validators have signed the state
// that it came from. That state may be older than another node's.
func (n *Node) Query(ctx context.Context, request *abci.RequestQuery) (response *abci.ResponseQuery, err error) {
	if request == nil {
		return nil, errors.New("abcinode: the query is nil")
	}
	var height chain.Height
	err = n.serve(ctx, func(s *state) (err error) {
		height = s.Height
		response, err = call(n.calls, "Query", n.config.Application.Query, request)
		return err
	})
	if err == nil {
		err = n.chain.Await(ctx, height)
	}
	if err != nil {
		return nil, err
	}
	return response, nil
}

// Status is a snapshot of a node.
type Status struct {
	chain.Status
	// Committed is of the application's last block. The validators agree with it once Signed has its height.
	Committed Commitment
}

// Status returns a snapshot, which the caller must not modify. It waits for nothing.
func (n *Node) Status() Status {
	status := Status{Status: n.chain.Status()}
	if s := n.state(); s != nil {
		status.Committed = s.Commitment
	}
	return status
}
