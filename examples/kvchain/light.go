package main

import (
	"bytes"
	"context"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// A lightClient holds no blocks and no state, and does not trust its source.
type lightClient struct {
	verifier *chain.Verifier
	source   chain.Source
}

func newLightClient(genesis chain.Genesis, source chain.Source) (lightClient, error) {
	verifier, err := chain.NewVerifier(genesis, chain.Header{})
	return lightClient{verifier, source}, err
}

// proveReceipt returns the signed block that has tx where a receipt says. The receipt's outcome remains the word of one node.
func (c lightClient) proveReceipt(ctx context.Context, receipt chain.Receipt, tx []byte) (*chain.Block, error) {
	proven, err := c.verifier.Block(ctx, c.source, receipt.Height)
	if err != nil {
		return nil, err
	}
	txs := proven.Block.Transactions
	if receipt.Index < 0 || receipt.Index >= len(txs) || !bytes.Equal(txs[receipt.Index].Data, tx) {
		return nil, fmt.Errorf("block %d does not have the transaction at index %d", receipt.Height, receipt.Index)
	}
	return proven.Block, nil
}

// proveState checks a state from anyone against the signed header of its height.
func (c lightClient) proveState(ctx context.Context, s state) error {
	header, err := c.verifier.Header(ctx, c.source, s.Height)
	if err == nil && header.State != s.hash() {
		err = fmt.Errorf("the state has the hash %v, but the validators signed %v", s.hash(), header.State)
	}
	return err
}
