// Package applier is the only one that calls the application and writes the store. It carries out one [Command] at a
// time, and returns the resulting [State]. The machine decides which command comes next.
//
// Its calls block for as long as the disk and the application take. It has no goroutine, clock or randomness, so the
// simulator runs it just as a node does. It keeps these rules:
//
//   - A block's body is durable before the block is applied, so the application is never ahead of the store.
//   - A header is durable before a State has it.
//   - A block's outcomes are durable before the next block is applied, since the application keeps only its last
//     result.
//   - In the second format, a header is pledged before a State lets the validator sign it.
//
// One goroutine gives the commands. Other goroutines may call [Applier.Admit], which takes turns with the commands in
// using the application.
package applier

import (
	"context"
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
)

// An Application is chain.Application, in the types of package format.
type Application interface {
	Last(ctx context.Context) (format.Height, format.Result, error)
	Apply(ctx context.Context, block *format.Block) (format.Result, error)
}

// Config is what an Applier is made from.
type Config struct {
	// Rules are the rules of the genesis.
	Rules       *format.Rules
	Store       *store.Store
	Application Application
	// Describer and Admitter are nil unless the application implements these interfaces.
	Describer Describer
	Admitter  Admitter
	// Restorer is nil unless the application is a Snapshotter.
	Restorer Restorer
	// EveryBlock and Once are the fields of chain.SnapshotConfig with the same names.
	EveryBlock, Once bool
	// Opened is told what the store has, before the first call of the application. It may be nil.
	Opened func(State)
	// Life is the node's context, and may be nil. Admissions pass it to the application in place of the client's
	// context, which a client could cancel to make the application fail.
	Life    context.Context
	Trusted format.Trusted
	// SignAgain is chain.Config.SignAgain.
	SignAgain format.Height
	// HeightOffset is added to the heights in the error that asks for SignAgain, since the operator may count from
	// another number than 1.
	HeightOffset format.Height
}

// An Applier is the application and the store of one run of a node.
type Applier struct {
	Config
	state State
	// rules are the rules of the state's epoch. The pointer is atomic because [Applier.Admit] reads it too.
	rules atomic.Pointer[format.Rules]
	// pledges are the validator's pledges above the last signed header, and perhaps the pledge before them.
	pledges []store.Pledge
	// result is the result of the application's last block.
	result format.Result
	// replayed caches the epoch of the last block that was read from the store, since making an epoch for each block
	// would be too slow.
	replayed *format.Epoch

	// unsynced counts the blocks whose receipts may not be durable. Receipts that are not plain (see receipts.go) raise
	// it to tuning.PlainBlocks, which forces a sync.
	unsynced int

	// lock is held for each call of the Describer or the Admitter, for Apply if the application is either of them, and
	// for each change of the window.
	lock turnLock
	// window is the window after the application's last block. It is nil in the first format, and until any replay is
	// over.
	window *format.Window
	// restoring is set, under the lock, from when the application gets a snapshot until its state is known to be true.
	restoring bool
	// staging is nil without a Restorer.
	staging *store.Staging
}

// New returns an Applier whose first command must be [Recover].
func New(config Config) *Applier {
	if config.Life == nil {
		config.Life = context.Background()
	}
	a := &Applier{Config: config, lock: make(turnLock, 1)}
	a.rules.Store(config.Rules)
	return a
}

// Close must be called after the last command, and after Life has ended. It returns once no call of [Applier.Admit]
// uses the application, and no later call will.
func (a *Applier) Close() {
	_ = a.lock.acquire(context.Background()) // That context never ends.
	a.lock.release()
}

// A Command is one of the types of this package that say what an [Applier] is to do.
type Command interface {
	run(ctx context.Context, a *Applier, out *Outcome) error
}

// An Outcome is what a command has led to.
type Outcome struct {
	State *State
	// Block is the block that [Extend] or [Build] has applied. After [Recover] it is the last unsigned block. Otherwise
	// it is nil.
	Block *Applied
	// Verdicts are the results of a [Recheck], in the order of its transactions.
	Verdicts []Verdict
	// Pool is set by [Recover]. It has the records in which the last run has saved its pool.
	Pool [][]byte
	// Staged is set by [Recover] too. It is what the last run has fetched of a snapshot.
	Staged store.Staged
	// Refusal is why a [Restore] has not led to the signed state, or nil.
	Refusal error
	// Recent is set by the commands that bring a node into an epoch without passing through the epochs before it. It
	// has the validators of the last few of those epochs, oldest first.
	Recent []Membership
}

// A Membership is the validators of one epoch.
type Membership struct {
	Epoch      uint64
	Validators []format.Validator
}

// Do carries out a command. After an error the Applier must not be used.
func (a *Applier) Do(ctx context.Context, command Command) (Outcome, error) {
	var out Outcome
	if err := command.run(ctx, a, &out); err != nil {
		return Outcome{}, err
	}
	out.State = new(a.state)
	return out, nil
}
