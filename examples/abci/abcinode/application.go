package abcinode

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/version"
)

// An Application is the part of [abci.Application] that a node calls. The node makes one call at a time. From a block's
// first ProcessProposal until its Commit, it makes no call for anything else.
type Application interface {
	Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error)
	Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error)
	CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error)
	InitChain(context.Context, *abci.RequestInitChain) (*abci.ResponseInitChain, error)
	PrepareProposal(context.Context, *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error)
	ProcessProposal(context.Context, *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error)
	FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error)
	Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error)
}

// errBroken marks an application that has panicked or hung up. Its state is then unknown, so
// the node stops even if the call was only a client's.
var errBroken = errors.New("the application is broken")

func isBroken(err error) bool { return errors.Is(err, errBroken) }

func infoRequest() *abci.RequestInfo {
	return &abci.RequestInfo{
		Version:      version.TMCoreSemVer,
		BlockVersion: version.BlockProtocol,
		P2PVersion:   version.P2PProtocol,
		AbciVersion:  version.ABCIVersion,
	}
}

// call calls a method of the application, and survives a panic in it. It returns either a response that is not nil, or
// an error that names the method.
func call[Request, Response any](
	ctx context.Context, name string, method func(context.Context, *Request) (*Response, error), request *Request,
) (response *Response, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s: %w: panic: %v\n%s", name, errBroken, cause, debug.Stack())
		}
	}()
	response, err = method(ctx, request)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if response == nil {
		return nil, fmt.Errorf("%s: the application gave no response to it", name)
	}
	return response, nil
}

// A fairLock is a mutex that is granted in the order of asking, so that clients cannot starve blocks. A goroutine that
// waits for it can give up.
type fairLock chan struct{}

func (l fairLock) take(ctx context.Context) error {
	select {
	case l <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l fairLock) release() { <-l }
