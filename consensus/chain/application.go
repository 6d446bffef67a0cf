package chain

import (
	"context"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An Application is the state machine of a chain. A node calls these methods from one goroutine, and
// stops at any error. It may also be a [Describer] and an [Admitter], whose methods are called from
// other goroutines too. No two calls of any of the three overlap, so none of those
// may wait for the node, as [Node.Submit] and [Node.Lookup] can.
type Application interface {
	// Last returns the height of the last block whose effects the application has, or 0, and what Apply
	// returned for it, the validators, the settings and the outcomes too. It is called once, and after each Restore of a [Snapshotter]. To have the node find a state that is
	// damaged or forged, compute the hash anew.
	Last(ctx context.Context) (Height, Result, error)

	// Apply executes the next block, which it may keep. The result must depend on nothing but the
	// blocks. Whatever is stored, store the height and the result atomically with it. On a
	// validator the header is signed only afterwards: see [Node.Await].
	//
	// A faulty validator may propose any transaction that passes [Config.Check], and with [Format1] any
	// number of times. So skip those that break a rule, and return an error only for local trouble.
	Apply(ctx context.Context, block *Block) (Result, error)
}

// A Result is the outcome of a block.
type Result struct {
	// State is the hash of all that the application needs to go on.
	State crypto.Digest
	// Validators, if not nil, are the newest. If they differ from the block's own, other than in order, a new
	// epoch starts with them: after this block, or once [Genesis.EpochLength] allows it. See [Genesis.CheckValidators].
	Validators []Validator
	// Settings, if not nil, are those of the blocks after this one. If they differ from the block's own, a new
	// epoch starts at once, with the newest validators. See [Genesis.CheckSettings].
	Settings *Settings `json:",omitzero"`
	// Outcomes are for the [Receipt] of each of the block's transactions, in their order. If there are
	// none, each gets the zero Outcome. With [Format2] the validators sign them.
	Outcomes []Outcome `json:",omitzero"`
}

// An Outcome is what an application has made of one transaction.
type Outcome struct {
	// Code is by convention 0 for success, and otherwise names what failed.
	Code uint32 `json:"code"`
	// Data has at most 1,024 bytes. More stops the node.
	Data []byte `json:"data,omitempty"`
}

// application is an Application as the node's inner packages see it.
type application struct{ outer Application }

func (a application) Last(ctx context.Context) (format.Height, format.Result, error) {
	height, result, err := a.outer.Last(ctx)
	if err != nil {
		return 0, format.Result{}, err
	}
	inner, err := result.inner()
	return format.Height(height), inner, err
}

func (a application) Apply(ctx context.Context, block *format.Block) (format.Result, error) {
	result, err := a.outer.Apply(ctx, outerBlock(block))
	if err != nil {
		return format.Result{}, err
	}
	return result.inner()
}

func (r Result) inner() (format.Result, error) {
	inner := format.Result{State: r.State, Validators: innerValidators(r.Validators)}
	inner.Outcomes = slices.Grow(inner.Outcomes, len(r.Outcomes))
	for _, outcome := range r.Outcomes {
		inner.Outcomes = append(inner.Outcomes, format.Outcome(outcome))
	}
	if r.Settings == nil {
		return inner, nil
	}
	settings, err := r.Settings.inner()
	inner.Settings = &settings
	return inner, err
}
