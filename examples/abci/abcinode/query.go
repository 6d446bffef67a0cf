package abcinode

import (
	"context"
	"errors"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/sdkquery"
)

// Query asks the application, and holds the answer back until the validators have signed the state
// that it came from. That state may be older than another node's.
//
// Queries take turns, so a block waits for at most one, however many there are. See [Config.Query] for none.
func (n *Node) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	if request == nil {
		return nil, errors.New("abcinode: the query is nil")
	}
	response, err := n.queryAside(ctx, request)
	if errors.Is(err, errors.ErrUnsupported) {
		if n.config.RPC != nil && sdkquery.CallsBack(request.Path) {
			return nil, errors.New("abcinode: this query needs the application's gRPC port, which must be on, and where app.toml says")
		}
		response, err = ask(ctx, n, "Query", n.config.Application.Query, request)
	}
	if err != nil {
		return nil, err
	}
	// The Cosmos SDK answers nothing before the first block, which Version1 makes only when it is asked to.
	if v := n.view.Load(); !response.IsOK() && response.Codespace == "sdk" && v.Height == 0 && n.settle(ctx, v) {
		return n.Query(ctx, request)
	}
	if err := n.chain.Await(ctx, chain.Height(n.begun.Load())); err != nil {
		return nil, err
	}
	return response, nil
}

func (n *Node) queryAside(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	if n.config.Query == nil {
		return nil, errors.ErrUnsupported
	}
	if err := n.life.Wait(ctx, n.ready); err != nil {
		return nil, err
	}
	if err := n.life.Err(); err != nil {
		return nil, err
	}
	asking, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.calls, cancel)()
	response, err := call(asking, "Query", n.config.Query, request)
	if err != nil && !isBroken(err) && ctx.Err() != nil { // Its client has gone, so it is not passed on.
		return nil, ctx.Err()
	}
	return response, n.failIfBroken(err)
}

// info is Info for a client.
func (n *Node) info(ctx context.Context) (*abci.ResponseInfo, error) {
	response, err := ask(ctx, n, "Info", n.config.Application.Info, infoRequest())
	if err != nil {
		return nil, err
	}
	return response, n.chain.Await(ctx, chain.Height(n.begun.Load()))
}

// ask makes a client's call that changes nothing.
func ask[Request, Response any](
	ctx context.Context, n *Node, name string, method func(context.Context, *Request) (*Response, error), request *Request,
) (response *Response, err error) {
	err = n.serve(ctx, n.queries, 1, func(*state) (err error) {
		response, err = call(n.calls, name, method, request)
		return err
	})
	return response, err
}

// Status describes a node at one moment.
type Status struct {
	chain.Status
	// Committed describes the last block that the application has committed. The validators have agreed with it once
	// Signed has reached its height.
	Committed Commitment
}

// Status returns the node's current status, which the caller must not modify. It never waits.
func (n *Node) Status() Status {
	status := Status{Status: n.chain.Status()}
	if s := n.state(); s != nil {
		status.Committed = s.Commitment
	}
	return status
}
