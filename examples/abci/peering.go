package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/peers"
)

// peersName is the file in a node's data that has the validators' addresses.
const peersName = "peers.json"

// A peering tells a node to exchange addresses with other nodes. Its fields become [peers.Config.Peers] and
// [peers.Config.External].
type peering struct {
	peers    []string
	external string
}

// prepare changes a node's config so that the node finds validators and sources through its peers, and shares its
// listener with an HTTP server. It returns the task that talks to the peers, which must run beside the node.
func (p *peering) prepare(c *abcinode.Config, validators func() peers.Stakes) (func(context.Context, *abcinode.Node) error, error) {
	identity, err := identify(c.Genesis)
	if err != nil {
		return nil, err
	}
	config := peers.Config{
		Chain: identity, Validators: validators, Peers: p.peers, External: p.external,
		File: filepath.Join(c.Dir, peersName), Signer: c.Signer, Logger: c.Logger,
	}
	var port *peers.Port
	if c.Listener != nil {
		config.Listening = c.Listener.Addr().(*net.TCPAddr).AddrPort()
		port = peers.Share(c.Listener)
		c.Listener = port.Validators()
	}
	directory, err := peers.New(config)
	if err != nil {
		return nil, err
	}
	c.Sources = slices.Concat(c.Sources, directory.Sources())
	if c.Signer != nil {
		c.Locate = locateByEither(c.Locate, directory.Locate)
	} else if c.Listener != nil {
		err = c.Listener.Close()
		c.Listener = nil
	}
	return func(ctx context.Context, node *abcinode.Node) error {
		group, ctx := errgroup.WithContext(ctx)
		group.Go(func() error { return directory.Run(ctx) })
		if port != nil {
			mux := http.NewServeMux()
			mux.Handle(peers.Path, directory.Handler())
			handleChain(mux, node)
			config.Logger.Info("listening for other nodes", "address", config.Listening)
			port.Serve(ctx, http.NewCrossOriginProtection().Handler(mux), config.Logger)
		}
		return group.Wait()
	}, err
}

// identify returns a digest of the whole genesis, so that a node can tell its operator which peer has a different one.
func identify(g abcinode.Genesis) (crypto.Digest, error) {
	agreed, err := g.Chain()
	text := fmt.Appendf(nil, "%d %d %d %s", agreed.Interval, agreed.Params.Overlap, agreed.Params.MaxTransactionBytes, agreed.Params.Chain)
	return crypto.Hash("odontoceti abci peers", text), err
}

// stakesOf returns the stakes of the validators of the next block. Before the first signed header, they are those of
// the genesis. No header has pending validators, because the bridge lets an epoch end with any block.
func stakesOf(genesis abcinode.Genesis, node *abcinode.Node) peers.Stakes {
	stakes := make(peers.Stakes)
	signed := node.Status().Signed
	for _, v := range signed.Next {
		stakes[v.Key] = uint64(v.Stake)
	}
	if signed.Height == 0 {
		for _, v := range slices.Concat(genesis.Validators, genesis.Founders) {
			stakes[v.Key] = uint64(v.Power)
		}
	}
	return stakes
}

// locateByEither asks the second function if the first fails or is nil.
func locateByEither(first, second func(crypto.PublicKey) (string, error)) func(crypto.PublicKey) (string, error) {
	if first == nil {
		return second
	}
	return func(key crypto.PublicKey) (string, error) {
		address, firstErr := first(key)
		if firstErr == nil {
			return address, nil
		}
		address, err := second(key)
		if err != nil {
			return "", fmt.Errorf("%w, and %w", firstErr, err)
		}
		return address, nil
	}
}
