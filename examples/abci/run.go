package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/home"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/peers"
)

const (
	// defaultApp is where applications for CometBFT listen unless told otherwise.
	defaultApp = "tcp://127.0.0.1:26658"
	// appPatience is how long "abci run" gives an application that was started with it to listen.
	appPatience = 30 * time.Second
)

type runOptions struct {
	home, genesis, book, app, listen, http, rpc string
	peers                                       []string

	stateSync   bool
	trustHeight int64
	trustHash   string

	config abcinode.Config
}

func runCommand(ctx context.Context, in invocation) error {
	var o runOptions
	in.StringVar(&o.home, "home", "", "the node's `directory`, for its data and any "+keyName)
	in.StringVar(&o.genesis, "genesis", "", "the genesis `file` (default: "+genesisName+" beside -home)")
	in.StringVar(&o.book, "addresses", "", "the validators' address `file` (default: "+bookName+" beside -home)")
	in.StringVar(&o.app, "app", defaultApp, "the application's `address`, tcp://host:port or unix://path")
	in.StringVar(&o.listen, "listen", "", "the `host:port` on which to accept other nodes (default: the node's own in -addresses)")
	in.StringVar(&o.http, "http", "127.0.0.1:7100",
		"the `host:port` on which to serve clients and followers, without TLS or passwords")
	in.StringVar(&o.rpc, "rpc", "", "the `host:port` on which to serve CometBFT's RPC, for a genesis of version 2")
	in.BoolVar(&o.config.SkipPrepare, "skip-prepare", false, "never call PrepareProposal")
	in.Func("follow", "another node's `URL`, to follow while this one is no validator; may be repeated", o.follow)
	in.Func("peer", "the `host:port` at which another node accepts nodes, to learn all addresses from and to follow; may be repeated", o.addPeer)
	in.DurationVar(&o.config.EmptyBlocks, "empty-blocks", 0, "the longest pause between blocks, or 0 for no empty blocks")
	in.BoolVar(&o.stateSync, "state-sync", false, "let an empty application begin from another node's snapshot")
	in.Int64Var(&o.trustHeight, "trust-height", 0, "the `height` of a block to trust, with -state-sync")
	in.StringVar(&o.trustHash, "trust-hash", "", "that block's `hash`")
	in.Int64Var(&o.config.SignAgain, "sign-again", 0, signAgainUsage)
	if err := in.parse("home", "http"); err != nil {
		return err
	}
	o.config.Logger = slog.New(slog.NewTextHandler(in.stderr, nil))
	if err := o.check(); err != nil {
		return err
	}
	p, err := o.load()
	if err != nil {
		return err
	}
	return p.run(ctx)
}

func (o *runOptions) follow(address string) error {
	if err := input.CheckURL(address); err != nil {
		return err
	}
	o.config.Sources = append(o.config.Sources, chain.HTTP(strings.TrimSuffix(address, "/")+peers.ChainPath, nil))
	return nil
}

func (o *runOptions) addPeer(peer string) error {
	address, err := home.PeerAddress(peer)
	o.peers = append(o.peers, address)
	return err
}

// check checks the flags that can be judged without reading a file.
func (o *runOptions) check() error {
	hash, err := home.ParseTrust(o.trustHeight, o.trustHash)
	switch {
	case err != nil:
		return fmt.Errorf("-trust-height and -trust-hash: %w", err)
	case o.stateSync:
		o.config.StateSync = &abcinode.StateSync{TrustHeight: o.trustHeight, TrustHash: hash}
	case hash != nil:
		return errors.New("-trust-height and -trust-hash need -state-sync")
	}
	if err := input.CheckSocket(o.app); err != nil {
		return fmt.Errorf("-app: %w", err)
	}
	for _, s := range []socket{{"-http", o.http}, {"-listen", o.listen}, {"-rpc", o.rpc}} {
		if err := input.CheckListenAddress(s.address); err != nil && s.address != "" {
			return fmt.Errorf("%s: %w", s.setting, err)
		}
	}
	return nil
}

// load reads the files.
func (o *runOptions) load() (_ *process, err error) {
	p := &process{config: o.config, app: socket{"-app", o.app}, patience: appPatience}
	c := &p.config
	p.services = []service{{socket{"-http", o.http}, func(ctx context.Context, listener net.Listener, node *abcinode.Node) error {
		return serveRoutes(ctx, listener, node, c.Logger)
	}}}
	c.Dir = filepath.Join(o.home, "data")
	stored, _ := os.ReadDir(c.Dir)
	c.Genesis, err = readGenesis(cmp.Or(o.genesis, filepath.Join(o.home, "..", genesisName)), len(stored) > 0)
	if err != nil {
		return nil, err
	}
	if o.rpc != "" {
		if c.Genesis.Version == abcinode.Version1 {
			return nil, errors.New("-rpc needs a genesis of version 2")
		}
		c.RPC = &abcinode.RPCConfig{Dir: filepath.Join(c.Dir, "rpc"), Genesis: home.DocumentOf(c.Genesis)}
		p.services = append(p.services, rpcService(socket{"-rpc", o.rpc}, c.Logger))
	}
	if len(o.peers) > 0 {
		p.peering = &peering{peers: o.peers}
	}
	c.Signer, err = crypto.ReadKeyFile(filepath.Join(o.home, keyName))
	switch {
	case errors.Is(err, fs.ErrNotExist) && len(c.Sources)+len(o.peers) > 0:
		c.Logger.Info("the node has no key, so it only follows")
		return p, nil
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w; a node without a key needs -follow or -peer", err)
	case err != nil:
		return nil, err
	}
	return p, o.loadAddresses(p)
}

// loadAddresses tells a node that has a key where it listens, and where the validators do.
func (o *runOptions) loadAddresses(p *process) error {
	c := &p.config
	key, err := crypto.PublicKeyOf(c.Signer)
	if err != nil {
		return err
	}
	book := addressBook(cmp.Or(o.book, filepath.Join(o.home, "..", bookName)))
	addresses, err := book.read()
	if optional := o.book == "" && len(o.peers) > 0; err != nil && (!optional || !errors.Is(err, fs.ErrNotExist)) {
		return err
	}
	c.Locate = book.locate
	listed := addresses[key]
	p.port = socket{"-listen", cmp.Or(o.listen, listed)}
	if p.port.address == "" {
		return fmt.Errorf("%s %w for %v, the node's own key: add a line, or give -listen", book, errNotListed, key)
	}
	// A chain of version 1 exchanges addresses only on request. It may have nodes of the second release, which cannot
	// do so, and its operators may count on the port being open to validators alone.
	if c.Genesis.Version != abcinode.Version1 || len(o.peers) > 0 {
		delete(addresses, key)
		p.peering = &peering{peers: slices.AppendSeq(o.peers, maps.Values(addresses)), external: listed}
	} else if len(c.Sources) == 0 && !slices.ContainsFunc(c.Genesis.Validators, func(v abcinode.Validator) bool { return v.Key == key }) {
		c.Logger.Warn("the key is not in the genesis, so the node needs -follow until it is a validator", "key", key)
	}
	return nil
}
