package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/peers"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A process is one node with its sockets, as "abci start" and "abci run" set it up.
type process struct {
	// config lacks Application and Listener, which run fills in. If it has a Locate, that is asked for an address
	// before the peers are.
	config abcinode.Config
	// app is the application's socket. patience limits the wait for it, unless it is 0.
	app      socket
	patience time.Duration
	// port is where other nodes connect. Its address is empty if the node accepts no connections.
	port socket
	// peering is nil if the node exchanges no addresses. Its port then serves only validators.
	peering  *peering
	services []service
}

// A socket is an address, together with the name of the setting that it came from, for errors. The address is a TCP one
// unless it begins with unix://.
type socket struct{ setting, address string }

// A service answers on a socket until its context is done.
type service struct {
	socket
	serve func(context.Context, net.Listener, *abcinode.Node) error
}

// run runs the node and its services. It returns nil once ctx is done, or else the error that has stopped one of them.
func (p *process) run(ctx context.Context) (err error) {
	app, err := p.dialPatiently(ctx)
	if err != nil && ctx.Err() != nil {
		return nil
	} else if err != nil {
		return fmt.Errorf("%s: %w", p.app.setting, err)
	}
	defer func() { err = errors.Join(err, app.Close()) }()
	c := p.config
	c.Application = app

	var node *abcinode.Node // is set before any task starts
	var tasks []func(context.Context) error
	for _, s := range p.services {
		listener, err := s.listen()
		if err != nil {
			return err
		}
		defer func() { _ = listener.Close() }()
		tasks = append(tasks, func(ctx context.Context) error { return s.serve(ctx, listener, node) })
	}
	if p.port.address != "" {
		listener, err := p.port.listen()
		if err != nil {
			return err
		}
		defer func() { _ = listener.Close() }()
		c.Listener = listener
	}
	if p.peering != nil {
		meet, err := p.peering.prepare(&c, func() peers.Stakes { return stakesOf(c.Genesis, node) })
		if err != nil {
			return err
		}
		tasks = append(tasks, func(ctx context.Context) error { return meet(ctx, node) })
	}
	node, err = abcinode.New(c)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, task := range append(tasks, node.Run) {
		group.Go(func() error { return task(ctx) })
	}
	return group.Wait()
}

func (s socket) listen() (net.Listener, error) {
	network, address, found := strings.Cut(s.address, "://")
	if !found {
		network, address = "tcp", network
	}
	if network == "unix" {
		removeIfAbandoned(address)
	}
	listener, err := net.Listen(network, address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.setting, err)
	}
	return listener, nil
}

// removeIfAbandoned removes the Unix socket of a process that was killed.
func removeIfAbandoned(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	if conn, err := net.Dial("unix", path); err == nil {
		_ = conn.Close()
	} else {
		_ = os.Remove(path) // if that fails, so does listening
	}
}

// dialPatiently waits for an application that was started with the node, and may take long to load its state.
func (p *process) dialPatiently(ctx context.Context) (abcinode.Socket, error) {
	const retryTime, reminderTime = 100 * time.Millisecond, 30 * time.Second
	if p.patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, p.patience)
		defer cancel()
	}
	var reminded time.Time
	for {
		app, err := abcinode.Dial(ctx, p.app.address)
		_, refused := errors.AsType[*net.OpError](err)
		if _, malformed := errors.AsType[*net.AddrError](err); !refused || malformed {
			return app, err
		}
		if time.Since(reminded) >= reminderTime {
			reminded = time.Now()
			p.config.Logger.Info("waiting for the application", "error", err)
		}
		if lifecycle.Pause(ctx, retryTime) != nil {
			return nil, err
		}
	}
}
