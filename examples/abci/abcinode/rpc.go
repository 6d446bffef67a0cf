package abcinode

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/cometbft/cometbft/config"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/rpc"
)

// RPCConfig makes a node keep its blocks and their results as CometBFT does, for [Node.ServeRPC] and
// for an application's rollback command. It needs [Version2]. The README in the directory above lists the routes.
type RPCConfig struct {
	// Dir holds blockstore.db, state.db and tx_index.db. In a CometBFT home it is "data". It is required.
	Dir string
	// Genesis is the document that clients are given. It is required.
	Genesis *cmt.GenesisDoc
	// NoIndex switches off the search for transactions and blocks, by hash too.
	NoIndex bool
	// Server has the limits, CORS and TLS. The default is CometBFT's.
	Server *config.RPCConfig
	// Moniker, NodeID and PeerAddress are only shown in the status.
	Moniker, NodeID, PeerAddress string
}

// check accepts nil.
func (c *RPCConfig) check(g Genesis) error {
	switch {
	case c == nil:
		return nil
	case g.Version != Version2:
		return errors.New("Config.RPC needs Version2, whose blocks have CometBFT's headers")
	case c.Dir == "":
		return errors.New("Config.RPC.Dir is empty")
	case c.Genesis == nil || c.Genesis.ChainID != g.ChainID:
		return fmt.Errorf("Config.RPC.Genesis is not a document of the chain %q", g.ChainID)
	}
	return c.limits().ValidateBasic()
}

func (c *RPCConfig) limits() *config.RPCConfig {
	if c.Server == nil {
		return config.DefaultRPCConfig()
	}
	return c.Server
}

// ServeRPC serves CometBFT's RPC until ctx ends, and then returns nil. It closes the listener. Call it
// beside [Node.Run], once for each listener. After Run has returned, the route "health" fails.
// If Run could not even open the databases, it returns that error.
func (n *Node) ServeRPC(ctx context.Context, listener net.Listener) error {
	if n.config.RPC == nil {
		return errors.Join(errors.New("abcinode: ServeRPC needs Config.RPC"), listener.Close())
	}
	_ = n.life.Wait(ctx, n.archiveOpen)
	select {
	case <-n.archiveOpen:
		return n.rpc.Serve(ctx, listener)
	default:
		return errors.Join(n.life.Failure(), listener.Close())
	}
}

// withArchive calls run, and keeps the archive open meanwhile if the node has one.
func (n *Node) withArchive(run func() error) (err error) {
	c := n.config.RPC
	if c == nil {
		return run()
	}
	n.archive, err = archive.Open(archive.Config{
		Dir:           c.Dir,
		Chain:         n.origin.chain.Params.Chain,
		InitialHeight: n.origin.request.InitialHeight,
		NoIndex:       c.NoIndex,
		Logger:        n.config.Logger,
	})
	if err != nil {
		return fmt.Errorf("abcinode: %w", err)
	}
	n.rpc = rpc.New(n.rpcConfig())
	close(n.archiveOpen)
	var tasks sync.WaitGroup
	tasks.Go(func() { n.life.Fail(n.archive.Run(n.life.Context())) })
	tasks.Go(func() { n.life.Fail(n.confirmBlocks()) })
	err = run()
	n.life.Fail(err)
	tasks.Wait()
	return errors.Join(err, n.archive.Close())
}

func (n *Node) rpcConfig() rpc.Config {
	c := n.config.RPC
	server := rpc.Config{
		Backend:     rpcBackend{n},
		Archive:     n.archive,
		Limits:      *c.limits(),
		Genesis:     c.Genesis,
		Logger:      n.config.Logger,
		Moniker:     c.Moniker,
		NodeID:      c.NodeID,
		PeerAddress: c.PeerAddress,
	}
	if n.config.Signer != nil {
		server.Key = n.key[:]
	}
	return server
}

// saveBlock does nothing without an archive.
func (n *Node) saveBlock(e executed) error {
	if n.archive == nil {
		return nil
	}
	return n.archive.Save(n.life.Context(), archive.Executed{
		Block:       e.block,
		Parts:       e.parts,
		Response:    e.response,
		ResultsHash: e.after.ResultsHash[:],
		Validators:  [...][]*cmt.Validator{e.before.next.toComet(), e.after.next.toComet(), e.after.later.toComet()},
		Params:      [...]cmt.ConsensusParams{e.before.params, e.after.params},
	})
}

// confirmBlocks shows each block to clients once it is signed. It returns nil when the chain stops.
func (n *Node) confirmBlocks() error {
	signed, running := n.awaitSigned(0)
	if s := n.state(); running && s != nil {
		if err := n.archive.Resume(n.origin.appHeight(s.Height), s.AppHash, s.ResultsHash[:]); err != nil {
			return err
		}
	}
	for ; running; signed, running = n.awaitSigned(signed + 1) {
		n.archive.Confirm(n.origin.appHeight(signed))
	}
	return nil
}

// awaitSigned waits for a height, and returns the newest one that is both signed and applied.
func (n *Node) awaitSigned(height chain.Height) (signed chain.Height, running bool) {
	ctx := n.life.Context()
	if n.chain.Await(ctx, height) != nil {
		return 0, false
	}
	signed = n.chain.Status().Signed.Height
	return signed, n.chain.Await(ctx, signed) == nil
}
