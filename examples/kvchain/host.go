package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// A host is one machine, which runs a validator or a follower.
type host struct {
	name   string
	file   stateFile
	config chain.Config

	// A host that only follows has no key, address or transport.
	key  crypto.PublicKey
	addr string
	tcp  *transport.TCP

	app  *application
	node *chain.Node
	// stop returns once the node has stopped. It may be called again.
	stop   func()
	server *http.Server // It is nil unless the host serves.
}

func newHost(name, dir string) (*host, error) {
	h := &host{
		name:   name,
		file:   stateFile(filepath.Join(dir, "state.json")),
		stop:   func() {},
		config: chain.Config{Disk: chain.Dir(filepath.Join(dir, "chain"))},
	}
	return h, os.MkdirAll(dir, 0o700)
}

// equip gives the host what a validator needs: a key, and one listener for all epochs.
func (h *host) equip() error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	h.config.Signer, h.key = crypto.GenerateKey()
	h.tcp, err = transport.NewTCP(transport.Config{Signer: h.config.Signer, Listener: listener})
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	h.addr = listener.Addr().String()
	h.config.Network = chain.TCP(h.tcp)
	return nil
}

func (h *host) validator(stake dag.Stake) chain.Validator {
	return chain.Validator{Key: h.key, Stake: stake, Addr: h.addr}
}

// open makes the application and the node. The first start and a restart are the same code.
func (h *host) open(o origin) (err error) {
	h.app, err = openApplication(o, h.file)
	if err != nil {
		return err
	}
	configure(&h.config, o.genesis, h.app)
	h.node, err = chain.New(h.config)
	return err
}

// configure sets what validators and followers have in common.
func configure(config *chain.Config, genesis chain.Genesis, app *application) {
	config.Genesis = genesis
	config.Application = app
	config.Check = func(tx []byte) error { return checkTransaction(genesis.Params.Chain, tx) }
	config.Snapshots.MaxBytes = maxStateBytes
}

// run runs the open node in the background, and calls fail if the node stops with an error.
func (h *host) run(fail func(error)) {
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	h.stop = func() {
		cancel()
		<-stopped
	}
	go func() {
		defer close(stopped)
		if err := h.node.Run(ctx); err != nil {
			fail(fmt.Errorf("%s: %w", h.name, err))
		}
	}()
}

// serve serves the open node over HTTP, and returns a client of it.
func (h *host) serve() (chain.Tracker, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	h.server = &http.Server{Handler: chain.Handler(h.node)}
	go func() { _ = h.server.Serve(listener) }() // If serving fails, the clients report it.
	return chain.NewHTTPClient("http://"+listener.Addr().String(), nil), nil
}

func (h *host) close() (err error) {
	h.stop()
	if h.server != nil {
		err = h.server.Close()
	}
	if h.tcp != nil {
		err = errors.Join(err, h.tcp.Close())
	}
	return err
}
