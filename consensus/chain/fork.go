package chain

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A Fork is the proof that two signed headers of [Format2] cannot be in one chain. Over a fifth of an epoch's stake has then signed both.
type Fork struct {
	Epoch uint64
	// Heights are those of the two headers, the lower first.
	Heights [2]Height
	// Strong is set if a quorum has signed each, and so over three fifths both.
	Strong bool
	// Signers are the validators of the epoch whose signatures of both the proof has. Others may have signed both too. One that keeps to the rules is among them only if it has lost
	// its disk, has used [Config.SignAgain], or has gone from one side to the other by a snapshot.
	Signers []Validator
	// Proof is for [VerifyFork]. It has at most 16 MiB.
	Proof []byte
}

// A ForkError stops a node that has found a fork. The node keeps the proof in the log "fork" of its
// [Disk], and returns the same error at each start until that log is removed.
type ForkError struct{ Fork }

func (e *ForkError) Error() string {
	return fmt.Sprintf("the chain has forked: %d validators of epoch %d have signed two headers that cannot be in one chain, of heights %d and %d; the log \"fork\" has the proof",
		len(e.Signers), e.Epoch, e.Heights[0], e.Heights[1])
}

// VerifyFork checks a [Fork.Proof]. It needs no node and no trusted header, since the signatures speak for themselves.
// Anyone can make up an epoch with keys of their own, so what matters is whose keys the signers' are.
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

// FindFork compares the headers of two sources. It returns nil if the one history continues the other, and prefers a fork that is strong.
// It reads the last header of every epoch that they share, and the longer one's from the shorter one's newest on, which it must still keep.
// If they part in an epoch of [Format1], it returns an error that says so.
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
