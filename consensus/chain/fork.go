package chain

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A Fork is the proof that two signed headers of [Format2] cannot be in one chain. More stake than may be faulty has
// then signed both.
type Fork struct {
	// Epoch is the one in which the two histories part.
	Epoch uint64
	// Heights are those of the two headers, the lower first.
	Heights [2]Height
	// Strong is set if a quorum has signed each header. More than three fifths of the stake has then signed both.
	Strong bool
	// Signers are the validators for whom the proof has signatures of both headers. Others may have signed both too.
	//
	// A validator that keeps to the rules can be among them in three cases: it has lost its disk, it has used
	// [Config.SignAgain], or a snapshot has moved it from one side to the other. So ask before you punish one.
	Signers []Validator
	// Proof is the evidence, which anyone can check with [VerifyFork]. It has at most 16 MiB.
	Proof []byte
}

// A ForkError stops a node that has found a fork. The node keeps the proof in the log "fork" of its [Disk], and
// returns the same error at each start until that log is removed. The chain does not recover by itself, so the
// operators must agree on one history.
type ForkError struct{ Fork }

func (e *ForkError) Error() string {
	return fmt.Sprintf("the chain has forked: %d validators of epoch %d have signed two headers that cannot be in one chain, of heights %d and %d; the log \"fork\" has the proof",
		len(e.Signers), e.Epoch, e.Heights[0], e.Heights[1])
}

// VerifyFork checks a [Fork.Proof], and returns what it proves. It needs no node and no trusted header.
//
// It does not check that the signers were ever validators of this chain, and anyone can make up an epoch with keys of
// their own. So look at whose keys [Fork.Signers] has.
func VerifyFork(genesis Genesis, proof []byte) (*Fork, error) {
	rules, err := genesis.resolve()
	if err != nil {
		return nil, err
	}
	inner, err := format.DecodeFork(proof)
	if err != nil {
		return nil, fmt.Errorf("chain: %w", err)
	}
	return outerFork(rules, inner)
}

func outerFork(rules *format.Rules, f *format.Fork) (*Fork, error) {
	blame, err := f.Verify(rules)
	if err != nil {
		return nil, fmt.Errorf("chain: it proves no fork: %w", err)
	}
	return &Fork{
		Epoch:   f.First.Epoch,
		Heights: [2]Height{Height(f.First.Height), Height(f.Second.Height)},
		Strong:  blame.Strong,
		Signers: outerValidators(blame.Signers),
		Proof:   f.Encode(),
	}, nil
}

// reportFork returns the error of a command as users know it, and logs who has signed any fork.
func (n *Node) reportFork(err error) error {
	found, isFork := errors.AsType[*format.ForkError](err)
	if !isFork {
		return err
	}
	fork, err := outerFork(n.rules, found.Fork)
	if err != nil {
		return fmt.Errorf("the log of the fork is unusable: %w", err)
	}
	for _, signer := range fork.Signers {
		n.config.Logger.Error("a validator has signed both sides of a fork", "key", signer.Key, "epoch", fork.Epoch)
	}
	return errors.Join(&ForkError{*fork}, found.Unkept)
}

// FindFork compares the histories of two sources. It returns a nil Fork and no error if they are equal, or if one
// continues the other. If it can, it returns a fork that is strong. If the histories part in an epoch of [Format1],
// there is no proof, and the error wraps [ErrFormat1Fork].
//
// FindFork reads the last header of every epoch that the histories share. It then reads the longer history's headers
// from the newest height of the shorter one on, so the source must still keep those. A source may stall, so give ctx
// a deadline.
func FindFork(ctx context.Context, genesis Genesis, a, b Source) (*Fork, error) {
	rules, err := genesis.resolve()
	if err != nil {
		return nil, err
	}
	if a == nil || b == nil {
		return nil, errNoSource
	}
	headersOf := func(source Source) format.History {
		return func(after format.Place, q format.Query) iter.Seq2[*format.Entry, error] {
			return func(yield func(*format.Entry, error) bool) {
				feed, err := source.Feed(ctx, outerQuery(q))
				if err != nil {
					yield(nil, err)
					return
				}
				defer func() { _ = feed.Close() }()
				entriesOf(format.NewFeedParser(after), feed)(yield)
			}
		}
	}
	fork, err := format.FindFork(rules, headersOf(a), headersOf(b))
	if err != nil {
		return nil, fmt.Errorf("chain: %w", err)
	}
	if fork == nil {
		return nil, nil
	}
	return outerFork(rules, fork)
}
