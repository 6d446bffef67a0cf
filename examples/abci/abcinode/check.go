package abcinode

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// The caller of each method in this file holds the application lock, and passes the state after the last Commit.

var errCheckTx = errors.New("CheckTx returned code")

// check has the application judge a submission. If it succeeds, the application's check state includes the transaction,
// so the caller must record it in the mempool, as an entry or as a stray.
func (n *Node) check(after *state, s submission) (c checked, err error) {
	if err := n.origin.checkSize(after, s.tx); err != nil {
		return c, err
	}
	if time.Now().Before(n.origin.request.Time) && n.origin.version == Version2 {
		return c, fmt.Errorf("%w: the chain starts at %v", consensus.ErrQueueFull, n.origin.request.Time)
	}
	s.tx = bytes.Clone(s.tx) // the application may keep it
	c = checked{submission: s, given: hashOf(s.tx)}
	c.hash = c.given
	var isSDK bool
	c.sdkTraits, isSDK, err = n.describe(s.tx)
	if err != nil {
		return c, err
	}
	if err := n.checkNew(after, &c); err != nil {
		return c, err
	}

	err = n.origin.checkGas(after, c.response)
	if err == nil && !isSDK && !n.config.SkipPrepare {
		err = n.rewrite(after, &c)
	}
	if err != nil {
		n.mempool.stray(c)
	}
	return c, err
}

// checkNew calls CheckTx for a new transaction, unless the check state already includes it, and sets c.response. It
// returns nil only if the check state includes the transaction afterwards.
func (n *Node) checkNew(after *state, c *checked) (err error) {
	c.response, err = n.mempool.vet(c)
	if err != nil {
		return err
	}
	if err := n.recheck(after, c.account); err != nil || c.response != nil {
		return err
	}
	c.response, err = call(n.calls, "CheckTx", n.config.Application.CheckTx, &abci.RequestCheckTx{Tx: c.tx, Type: abci.CheckTxType_New})
	if err != nil {
		return err
	}
	return checkCode(c.response)
}

// recheck runs CheckTx again on an account's entries, if a Commit has reset the check state since they were checked. It
// returns an error only if the application is broken.
func (n *Node) recheck(after *state, account string) error {
	refusals := make(map[*entry]error)
	for _, e := range n.mempool.unchecked(account) {
		response, err := call(n.calls, "CheckTx", n.config.Application.CheckTx, &abci.RequestCheckTx{Tx: e.tx, Type: abci.CheckTxType_Recheck})
		if isBroken(err) {
			return err
		}
		if err == nil {
			err = errors.Join(checkCode(response), n.origin.checkGas(after, e.response), n.origin.checkSize(after, e.tx))
		}
		if err != nil {
			refusals[e] = fmt.Errorf("after block %d: %w", n.origin.appHeight(after.Height), err)
		}
	}
	if len(refusals) > 0 {
		n.mempool.refuse(refusals)
	}
	return nil
}

func checkCode(response *abci.ResponseCheckTx) error {
	if response.IsOK() {
		return nil
	}
	return fmt.Errorf("%w: %w %d", consensus.ErrInvalidTransaction, errCheckTx, response.Code)
}

func (o origin) checkGas(after *state, response *abci.ResponseCheckTx) error {
	if gas := after.params.Block.MaxGas; gas >= 0 && (response.GasWanted < 0 || response.GasWanted > gas) {
		return refusal("it wants %d gas, and a block has %d", response.GasWanted, gas)
	}
	return nil
}

// largestTx returns the size of the largest transaction that the block after a state may have.
func (o origin) largestTx(after *state) int {
	return min(o.maxTxBytes, o.roomInBlock(after.params)-o.sizeInBlock(nil))
}

func (o origin) checkSize(after *state, tx []byte) error {
	if most := o.largestTx(after); len(tx) > most {
		return fmt.Errorf("%w: %w: it has %d bytes, more than %d", consensus.ErrInvalidTransaction, errTooLarge, len(tx), most)
	}
	return nil
}

// rewrite shows PrepareProposal a block that consists of one transaction. An application may count on having rewritten
// whatever it executes. The kvstore, for example, accepts "a:b", but panics in Commit unless that has become "a=b".
//
// A Cosmos SDK application is not asked. Its transactions are signed and so cannot be rewritten, and it may answer with
// the whole of its own mempool.
func (n *Node) rewrite(after *state, c *checked) error {
	response, err := call(n.calls, "PrepareProposal", n.config.Application.PrepareProposal, n.prepareRequest(after, c.tx))
	if err != nil {
		return err
	}
	// Transactions that the application adds are ignored, or they would be added again for every submission.
	if slices.ContainsFunc(response.Txs, func(tx []byte) bool { return bytes.Equal(tx, c.tx) }) {
		return nil
	}
	if len(response.Txs) != 1 {
		return refusal("PrepareProposal returned %d others in its place", len(response.Txs))
	}
	c.tx = response.Txs[0]
	c.hash = hashOf(c.tx)
	if _, err := n.mempool.vet(c); errors.Is(err, errDuplicate) {
		return err
	}
	return n.origin.checkSize(after, c.tx)
}

func (n *Node) prepareRequest(after *state, tx []byte) *abci.RequestPrepareProposal {
	request := &abci.RequestPrepareProposal{
		MaxTxBytes:         int64(n.origin.roomInBlock(after.params)),
		Txs:                [][]byte{tx},
		Height:             n.origin.appHeight(after.Height + 1),
		Time:               time.Now().UTC(),
		NextValidatorsHash: after.laterHash,
		ProposerAddress:    n.address,
	}
	if !after.next.has(n.address) {
		request.ProposerAddress = []byte(after.next[0].address) // applications look it up
	}
	request.LocalLastCommit.Votes = make([]abci.ExtendedVoteInfo, len(after.votes.Votes))
	for i, vote := range after.votes.Votes {
		request.LocalLastCommit.Votes[i] = abci.ExtendedVoteInfo{Validator: vote.Validator, BlockIdFlag: vote.BlockIdFlag}
	}
	return request
}
