package main

import (
	"context"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// audit is a light client. It knows only the genesis, and checks all that the node at url tells it.
func audit(ctx context.Context, genesis chain.Genesis, url string, tx []byte) {
	source := chain.NewHTTPClient(url, nil)
	verifier, err := chain.NewVerifier(genesis, chain.Header{})
	check(err)

	// A proof shows that a signed block has the transaction, without the rest of that block.
	receipt, err := verifier.Receipt(ctx, source, tx)
	check(err)
	fmt.Printf("Proven: block %d has %s, with code %d.\n", receipt.Height, tx, receipt.Outcome.Code)

	// The header of that block has the hash of the state after it.
	header, err := verifier.Header(ctx, source, receipt.Height)
	check(err)
	fmt.Printf("Proven: the sum is then 5: %t.\n", header.State == hash(5))

	// A feed carries a run of whole blocks.
	feed, err := source.Feed(ctx, chain.Query{From: 1, Count: uint64(receipt.Height)})
	check(err)
	for entry, err := range verifier.Read(feed) {
		check(err)
		fmt.Printf("Proven: block %d is of epoch %d.\n", entry.Block.Height, entry.Block.Epoch)
	}
	check(feed.Close())
}
