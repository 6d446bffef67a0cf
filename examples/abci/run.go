package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// defaultApp is where applications for CometBFT listen unless told otherwise.
const defaultApp = "tcp://127.0.0.1:26658"

type runOptions struct {
	home, genesis, book, app, listen, http string
	config                                 abcinode.Config
}

func runCommand(ctx context.Context, in invocation) error {
	var o runOptions
	in.StringVar(&o.home, "home", "", "the node's `directory`, for its data and any "+keyName)
	in.StringVar(&o.genesis, "genesis", "", "the genesis `file` (default: "+genesisName+" beside -home)")
	in.StringVar(&o.book, "addresses", "", "the validators' address `file` (default: "+bookName+" beside -home)")
	in.StringVar(&o.app, "app", defaultApp, "the application's `address`, tcp://host:port or unix://path")
	in.StringVar(&o.listen, "listen", "", "the `host:port` on which to accept validators (default: the node's own in -addresses)")
	in.StringVar(&o.http, "http", "127.0.0.1:7100",
		"the `host:port` on which to serve clients and followers, without TLS or passwords")
	in.BoolVar(&o.config.SkipPrepare, "skip-prepare", false, "never call PrepareProposal")
	in.Func("follow", "another node's `URL`, to follow while this one is no validator; may be repeated", o.follow)
	if err := in.parse("home", "http"); err != nil {
		return err
	}
	o.config.Logger = slog.New(slog.NewTextHandler(in.stderr, nil))
	if err := o.load(); err != nil {
		return err
	}
	return o.run(ctx)
}

func (o *runOptions) follow(address string) error {
	if u, err := url.Parse(address); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return errors.New("it is not a URL such as http://127.0.0.1:7100")
	}
	o.config.Sources = append(o.config.Sources, chain.HTTP(strings.TrimSuffix(address, "/")+chainPath, nil))
	return nil
}

// load reads the files.
func (o *runOptions) load() (err error) {
	c := &o.config
	c.Dir = filepath.Join(o.home, "data")
	c.Genesis, err = readGenesis(cmp.Or(o.genesis, filepath.Join(o.home, "..", genesisName)))
	if err != nil {
		return err
	}
	signer, err := crypto.ReadKeyFile(filepath.Join(o.home, keyName))
	switch {
	case errors.Is(err, fs.ErrNotExist) && len(c.Sources) > 0:
		c.Logger.Info("the node has no key, so it only follows")
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; a node without a key needs -follow", err)
	case err != nil:
		return err
	}
	key, err := crypto.PublicKeyOf(signer)
	if err != nil {
		return err
	}
	book := addressBook(cmp.Or(o.book, filepath.Join(o.home, "..", bookName)))
	listed, err := book.locate(key)
	if err != nil && !errors.Is(err, errNotListed) {
		return err
	}
	o.listen = cmp.Or(o.listen, listed)
	if o.listen == "" {
		return fmt.Errorf("%w, the node's own key: add a line, or give -listen", err)
	}
	if len(c.Sources) == 0 && !slices.ContainsFunc(c.Genesis.Validators, func(v abcinode.Validator) bool { return v.Key == key }) {
		c.Logger.Warn("the key is not in the genesis, so the node needs -follow until it is a validator", "key", key)
	}
	c.Signer = signer
	c.Locate = book.locate
	return nil
}

func (o *runOptions) run(ctx context.Context) (err error) {
	c := o.config
	app, err := dialPatiently(ctx, o.app, c.Logger)
	if err != nil {
		return fmt.Errorf("-app: %w", err)
	}
	defer func() { err = errors.Join(err, app.Close()) }()
	clients, err := net.Listen("tcp", o.http)
	if err != nil {
		return fmt.Errorf("-http: %w", err)
	}
	defer func() { _ = clients.Close() }()
	c.Application = app
	if c.Signer != nil {
		c.Listener, err = net.Listen("tcp", o.listen)
		if err != nil {
			return fmt.Errorf("-listen: %w", err)
		}
		defer func() { _ = c.Listener.Close() }()
	}
	node, err := abcinode.New(c)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return node.Run(ctx) })
	group.Go(func() error { return serve(ctx, clients, node, c.Logger) })
	return group.Wait()
}

// dialPatiently gives an application that was started with the node half a minute to listen.
func dialPatiently(ctx context.Context, address string, logger *slog.Logger) (abcinode.Socket, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for attempt := 0; ; attempt++ {
		app, err := abcinode.Dial(ctx, address)
		_, refused := errors.AsType[*net.OpError](err)
		if _, malformed := errors.AsType[*net.AddrError](err); !refused || malformed {
			return app, err
		}
		if attempt == 0 {
			logger.Info("waiting for the application", "error", err)
		}
		if lifecycle.Pause(ctx, 100*time.Millisecond) != nil {
			return nil, err
		}
	}
}
