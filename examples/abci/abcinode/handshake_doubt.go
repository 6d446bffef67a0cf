package abcinode

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
)

// An application may write a block into its working state during FinalizeBlock, as the Cosmos SDK does. Suppose that
// its node crashes before Commit, and the application keeps running. After the restart, it executes the same block on
// top of the first execution. Info does not reveal that, and a Commit would corrupt the application's database.
//
// So the journal notes which block is open, meaning begun and not committed. If a result is in doubt, the node compares
// it with the signed header before Commit.

const adviceToRestart = "if the application has kept running since the node stopped in that block, restart the application and then the node"

// doubtTime is how long a doubtful block waits for its signed header. The wait must end, because the other validators
// may need this node's signature to complete that header.
const doubtTime = 2 * time.Second

// checkNotExecuted returns an error if a Cosmos SDK application already has the open block in its working state. This
// works even if no header is signed yet. The SDK's staking module stores an entry for each block under its height, and
// a query for a range of keys reads the working state.
func (x executor) checkNotExecuted(committed int64) error {
	const historyPrefix = 0x50
	open := x.journal.interrupted
	if open != x.origin.chainHeight(committed)+1 || !bytes.Contains(x.origin.request.AppStateBytes, []byte(`"historical_entries"`)) {
		return nil
	}
	height := x.origin.appHeight(open)
	key := binary.BigEndian.AppendUint64([]byte{historyPrefix}, uint64(height))
	response, err := call(x.calls, "Query", x.config.Application.Query, &abci.RequestQuery{Path: "/store/staking/subspace", Data: key})
	if err == nil && response.IsOK() && bytes.Contains(response.Value, key) {
		return fmt.Errorf("the application has executed block %d but not committed it, and cannot execute it again: restart the application and then the node", height)
	}
	return err
}

// openBlock notes that the application is about to see a block. If InitChain was put off in the hope of a snapshot, it
// calls InitChain first.
func (x executor) openBlock(height chain.Height) error {
	if x.state() != nil {
		return x.journal.begin(height)
	}
	if x.restoration.begun {
		return errors.New("no other snapshot is on offer, and the application may have part of one: reset it")
	}
	x.config.Logger.Warn("the application restores no snapshot, and gets every block from the first")
	if err := x.initChain(); err != nil {
		return err
	}
	return x.journal.begin(height)
}

// closeBlock notes that the application has committed a block, and prunes the journal from time to time.
func (x executor) closeBlock(height chain.Height) error {
	x.journal.interrupted = 0
	if err := x.journal.begin(0); err != nil || height%eraHeights != 0 {
		return err
	}
	first, _ := hidden.Of(x.chain).Stored()
	return x.journal.prune(min(first-1, height))
}

// checkResult returns an error if the application must not commit the block that has led to a state.
func (x executor) checkResult(s *state) error {
	if err := x.checkTrusted(s); err != nil {
		return err
	}
	earlier, err := x.journal.state(s.Height)
	if err != nil {
		return err
	}
	interrupted := s.Height == x.journal.interrupted
	if earlier != nil && earlier.State() == s.State() {
		return nil
	}
	// An earlier result that builds on a different state is no reason for doubt. It belongs to a history that the
	// application has left since it was fixed.
	if !interrupted && (earlier == nil || earlier.previous != s.previous) {
		return nil
	}
	shown := x.origin.appHeight(s.Height)
	signed, err := x.findHeader(s.Height)
	switch {
	case x.life.Ended():
		return x.life.Err()
	case err == nil && signed.State == s.State():
	case err == nil:
		return fmt.Errorf("%w: the result, with the app hash %X, is not the one that they signed, and was not committed: %s, or else fix the application",
			chain.ErrDiverged, s.AppHash, adviceToRestart)
	case !interrupted || x.config.SignAgain == shown: // The application was rolled back, or the operator allows it.
	case earlier != nil:
		return fmt.Errorf("%w: the result, with the app hash %X, is not the earlier one, with %X, and was not committed: %s; "+
			"if it has been fixed instead, start the node once with SignAgain = %d", chain.ErrDiverged, s.AppHash, earlier.AppHash, adviceToRestart, shown)
	default:
		// Stopping here would halt a chain after each upgrade and each power cut, and the next start would have nothing
		// to compare the result with either.
		x.config.Logger.Warn("the last run stopped in this block, and nothing confirms its result: "+
			"it may be false unless the application has been restarted too", "height", shown)
	}
	return nil
}

func (x executor) findHeader(height chain.Height) (chain.Header, error) {
	ctx := x.life.Context()
	suppliers := x.suppliers()
	first, last := hidden.Of(x.chain).Stored()
	switch {
	case height > last.Height:
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, doubtTime)
		defer cancel()
	case height >= first:
		suppliers = []chain.Source{x.chain}
	}
	return inquiry[chain.Header]{
		waiting: fmt.Sprintf("block %d waits for its signed header", x.origin.appHeight(height)),
		ask: func(ctx context.Context, from chain.Source) (chain.Header, error) {
			return x.origin.fetchHeader(ctx, from, last, height)
		},
	}.among(ctx, x.Node, suppliers)
}
