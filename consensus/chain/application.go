package chain

import (
	"context"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An Application executes the blocks of a chain, and keeps its state. The node calls both methods from one goroutine,
// and stops at any error, except for one from Last after a [Snapshotter.Restore].
//
// An Application may also be a [Describer], an [Admitter] or a [Snapshotter]. The node finds that out from its type,
// so declare something like "var _ chain.Describer = app" to catch a misspelt method.
//
// The methods of a Describer and an Admitter are called from other goroutines too, but no two calls of these three
// interfaces overlap. So they need no lock against each other. For the same reason, none of them may wait for the
// node, as [Node.Submit] and [Node.Lookup] can.
type Application interface {
	// Last returns the height of the last block whose effects the application has, or 0 if there is none. It also
	// returns the whole [Result] that Apply returned for that block. After a crash a validator may sign this result,
	// so a field that is left out makes a wrong header.
	//
	// Last is called once when the node starts, and again after each [Snapshotter.Restore]. If it computes the hash
	// from the state, and does not repeat a stored hash, the node finds out when the state is damaged or forged.
	Last(ctx context.Context) (Height, Result, error)

	// Apply executes the next block, which it may keep. The result must depend on nothing but the blocks, so use
	// [Block.Time] as the clock. On a validator the header is signed only after Apply, so show the new state to users
	// only after [Node.Await].
	//
	// Whenever the application stores its state, it must store the height and the result atomically with it. After a
	// restart Apply sees again the blocks whose effects were not stored, so it should have no effects outside the
	// state. It should take less time than [Genesis.Interval].
	//
	// A faulty validator may propose any transaction that passes [Config.Check], and with [Format1] any number of
	// times. So skip a transaction that breaks a rule, and return an error only for local trouble, such as a full
	// disk.
	Apply(ctx context.Context, block *Block) (Result, error)
}

// A Result is what an application returns for a block.
type Result struct {
	// State is the hash of the application's state after the block. It should cover everything that later blocks
	// depend on.
	State crypto.Digest
	// Validators is the whole new set of validators, in any order, or nil for no change. A set that differs from the
	// block's own starts a new epoch, after this block or as soon as [Genesis.EpochLength] allows. Until then the set
	// is pending, and a later set replaces it. Naming the epoch's own set cancels the change.
	//
	// It is harmless to name the newest set again in every block. But Block.Validators may be older than that set, so
	// returning them cancels a pending change.
	//
	// A bad set stops every validator with [ErrBadValidators], so call [Genesis.CheckValidators] first. Ordering pauses
	// until more than four fifths of the new stake runs, so start new validators beforehand as followers. Keep those
	// that leave running until the new ones have the last block of the old epoch.
	Validators []Validator
	// Settings are those of the blocks after this one, or nil for no change. Settings that differ from the block's
	// own start a new epoch at once, with the newest validators that the application has named. Bad settings stop
	// every validator with [ErrBadSettings], so call [Genesis.CheckSettings] first.
	Settings *Settings `json:",omitzero"`
	// Outcomes has one entry for each of the block's transactions, in their order, and each goes into that
	// transaction's [Receipt]. If Outcomes is empty, every transaction gets the zero Outcome. With [Format2] the
	// header covers the outcomes, so all nodes must return the same.
	Outcomes []Outcome `json:",omitzero"`
}

// An Outcome is what an application has made of one transaction.
type Outcome struct {
	// Code is by convention 0 for success, and otherwise names what failed. The node gives it no meaning.
	Code uint32 `json:"code"`
	// Data is anything else for the client, in at most 1,024 bytes. More than that stops the node. JSON has it in base64.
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
