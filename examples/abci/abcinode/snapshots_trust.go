package abcinode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Validators that have left can sign any history with their old keys, even one whose records repeat the trusted hash.
// But the hash of a block covers the block's validators, and for a recent block their keys are still in honest hands.
// So the node looks for a header that those validators have signed, and trusts that.

// findTrusted turns [StateSync.TrustHash] into a header, if it is set.
func (x executor) findTrusted(ctx context.Context) (err error) {
	trust := x.config.StateSync
	if trust.TrustHeight == 0 || x.restoration.trusted.Height > 0 {
		return nil
	}
	x.restoration.trusted, err = inquiry[chain.Header]{
		waiting: fmt.Sprintf("state sync waits for a node that has the trusted block, %d", trust.TrustHeight),
		ask: func(ctx context.Context, from chain.Source) (chain.Header, error) {
			return x.origin.fetchTrusted(ctx, from, x.origin.chainHeight(trust.TrustHeight), trust.TrustHash)
		},
	}.run(ctx, x.Node)
	if err != nil {
		return fmt.Errorf("state sync cannot find block %d with the hash %X, so check both, or trust a later block: %w", trust.TrustHeight, trust.TrustHash, err)
	}
	return nil
}

// fetchTrusted returns the header of the block with the given hash, or of a block shortly before it. The seats may lag
// behind the application's validators by powerDelay, so it follows the blocks' hashes backwards until the two agree.
func (o origin) fetchTrusted(ctx context.Context, from chain.Source, height chain.Height, hash []byte) (none chain.Header, _ error) {
	s, err := fetchRecord(ctx, from, height)
	if err != nil {
		return none, err
	}
	if !bytes.Equal(s.id.Hash, hash) {
		return none, fmt.Errorf("%w: its block has the hash %v", errFalse, s.id.Hash)
	}
	earliest := s.time.Add(-2 * powerDelay)
	for s.Height > 1 {
		before, err := fetchRecord(ctx, from, s.Height-1)
		if err != nil {
			return none, err
		}
		if !bytes.Equal(o.blockHash(before, s), s.id.Hash) || s.time.Before(earliest) {
			return none, fmt.Errorf("%w: its records do not lead to the block", errFalse)
		}
		if due, err := o.seat(before.next, nil); err == nil && due.equal(before.seated) {
			return o.fetchSignedBy(ctx, from, s, due)
		}
		s = before
	}
	return o.fetchSignedBy(ctx, from, s, o.founders)
}

// blockHash recomputes the hash of the block that has led to s.
func (o origin) blockHash(before, s *state) []byte {
	request := abci.RequestFinalizeBlock{Height: o.appHeight(s.Height), Time: s.time, NextValidatorsHash: before.laterHash, ProposerAddress: s.proposer}
	block := cmt.Block{Header: *o.header(before, &request), LastCommit: new(cmt.Commit)}
	block.DataHash = s.dataHash
	return block.Hash()
}

// fetchSignedBy returns the header of a state, provided that the given validators have signed it.
func (o origin) fetchSignedBy(ctx context.Context, from chain.Source, s *state, signers validatorSet) (none chain.Header, _ error) {
	before, err := o.fetchHeader(ctx, from, chain.Header{}, s.Height-1)
	if err != nil {
		return none, err
	}
	wanted := signers.toChain()
	slices.SortFunc(wanted, func(a, b chain.Validator) int { return bytes.Compare(a.Key[:], b.Key[:]) })
	if s.Height > 1 && !slices.Equal(before.Next, wanted) {
		return none, fmt.Errorf("%w: others than the block's validators sign its headers", errFalse)
	}
	header, err := o.fetchHeader(ctx, from, before, s.Height)
	if err != nil {
		return none, err
	}
	return header, checkSigned(s, header)
}

// checkDescent returns an error if there is a trusted header, and the snapshot's header is not on the same history.
func (x executor) checkDescent(ctx context.Context, header chain.Header) error {
	trusted := x.restoration.trusted
	if trusted.Height == 0 {
		return nil
	}
	state, err := inquiry[crypto.Digest]{
		waiting: "state sync waits for a node that can link the snapshot to the trusted block",
		ask: func(ctx context.Context, from chain.Source) (crypto.Digest, error) {
			return x.origin.fetchStateHash(ctx, from, trusted, header.Height)
		},
	}.run(ctx, x.Node)
	if err == nil && state != header.State {
		return errors.New("it is on a fork from the trusted block")
	}
	return err
}

// fetchStateHash returns the state hash of a height, starting from a known header. It goes forward by the validators'
// signatures, and backward by the hash of the previous state that each record has.
func (o origin) fetchStateHash(ctx context.Context, from chain.Source, known chain.Header, height chain.Height) (crypto.Digest, error) {
	for known.Height > height {
		s, err := fetchRecord(ctx, from, known.Height)
		if err == nil {
			err = checkSigned(s, known)
		}
		if err != nil {
			return crypto.Digest{}, err
		}
		known = chain.Header{Height: s.Height - 1, State: s.previous}
	}
	header, err := o.fetchHeader(ctx, from, known, height)
	return header.State, err
}

// checkTrusted compares the trusted hash with that of a block which the node has executed itself. That happens if the
// snapshot was older than the trusted block, or if there was no snapshot.
func (x executor) checkTrusted(s *state) error {
	trust := x.config.StateSync
	if trust == nil || trust.TrustHeight != x.origin.appHeight(s.Height) || bytes.Equal(s.id.Hash, trust.TrustHash) {
		return nil
	}
	return fmt.Errorf("it has the hash %v, but the trusted one is %X: either is of a fork", s.id.Hash, trust.TrustHash)
}
