package main

import (
	"bytes"
	"context"
	"fmt"
	"slices"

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

// proveTransaction returns the block of a height, if it has tx. Whether the rules
// took tx shows only in the state.
func (c lightClient) proveTransaction(ctx context.Context, height chain.Height, tx []byte) (*chain.Block, error) {
	proven, err := c.verifier.Block(ctx, c.source, height)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(proven.Block.Transactions, func(t chain.Transaction) bool { return bytes.Equal(t.Data, tx) }) {
		return nil, fmt.Errorf("block %d does not have the transaction", height)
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
