package chain_test

import (
	"context"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// An upgrader is an application that changes the chain's settings at a height.
type upgrader struct {
	greeter
	genesis chain.Genesis
	height  chain.Height
	// validators are the newest that it has named.
	validators []chain.Validator
}

func (u *upgrader) Apply(ctx context.Context, block *chain.Block) (chain.Result, error) {
	result, err := u.greeter.Apply(ctx, block)
	if block.Height == u.height {
		next := block.Settings
		next.Format = chain.Format2
		next.MaxBlockBytes = 128 << 20
		next.Params.Overlap = 4
		if u.genesis.CheckSettings(block, next, u.validators) == nil {
			result.Settings = &next
		}
	}
	return result, err
}

// A light client learns new settings from the header of the block that has changed them.
func ExampleSettings() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	genesis, url, stop := startAlone(ctx, chain.Format1, func(g chain.Genesis) chain.Application {
		return &upgrader{genesis: g, height: 1, validators: g.Validators}
	})
	defer stop()
	source := chain.HTTP(url, nil)
	check(source.Submit(ctx, []byte("world")))

	verifier, err := chain.NewVerifier(genesis, chain.Header{})
	check(err)
	header, err := verifier.Header(ctx, source, 1)
	check(err)
	fmt.Println(header.EndsEpoch, header.Settings.Format, header.Settings.Params.Overlap)
	// Output: true 2 4
}
