package main

import (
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

// proveSuccess returns the receipt of tx, if the source proves that a signed block has tx and that it succeeded there.
func (c lightClient) proveSuccess(ctx context.Context, tx []byte) (chain.Receipt, error) {
	receipt, err := c.verifier.Receipt(ctx, c.source, tx)
	if err != nil {
		return receipt, err
	}
	return receipt, failure(receipt) // A transaction that has failed has a proof too.
}

// proveState checks a state from anybody against the signed header of its height.
func (c lightClient) proveState(ctx context.Context, s state) error {
	header, err := c.verifier.Header(ctx, c.source, s.Height)
	if err == nil && header.State != s.hash() {
		err = fmt.Errorf("the state has the hash %v, but the validators signed %v", s.hash(), header.State)
	}
	return err
}
