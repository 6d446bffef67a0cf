//go:build linux

package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

const (
	port = 7000
	// retainBytes is below the default because all logs share one disk.
	retainBytes = 256 << 20
)

// signerOf makes a key that is no secret, for a network that nobody else can reach.
func signerOf(a dag.Author) ed25519.PrivateKey {
	seed := crypto.Hash("realwan", []byte{byte(a)})
	return ed25519.NewKeyFromSeed(seed[:])
}

func newCommittee(o options) (*dag.Committee, []transport.Peer, error) {
	var members []dag.Member
	var peers []transport.Peer
	for a := range dag.Author(o.n) {
		key, err := crypto.PublicKeyOf(signerOf(a))
		if err != nil {
			return nil, nil, err
		}
		members = append(members, dag.Member{Key: key, Stake: 1})
		peers = append(peers, transport.Peer{Key: key, Addr: netip.AddrPortFrom(address(a), port).String()})
	}
	committee, err := dag.NewCommittee(members, o.params)
	return committee, peers, err
}

// A node is the library as an application embeds it. It may be opened again after close.
type node struct {
	options
	self   dag.Author
	folder string
	fail   func(error) // is told if the core stops by itself

	tcp      *transport.TCP
	endpoint *transport.Endpoint
	log      *wal.Log
	core     *consensus.Core
	stopCore func()
}

// open starts the node. It is followed by close, also after an error.
func (n *node) open() error {
	committee, peers, err := newCommittee(n.options)
	if err != nil {
		return err
	}
	dialer, err := dialerWith(n.congestion)
	if err != nil {
		return err
	}
	var logger *slog.Logger
	if n.verbose {
		logger = slog.New(slog.NewTextHandler(os.Stderr, nil)).With("validator", n.self)
	}
	listener, err := net.Listen("tcp", peers[n.self].Addr)
	if err != nil {
		return err
	}
	signer := signerOf(n.self)
	n.tcp, err = transport.NewTCP(transport.Config{Signer: signer, Listener: listener, Dial: dialer.DialContext, Logger: logger})
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	n.endpoint, err = n.tcp.Open(n.params.Epoch, peers)
	if err != nil {
		return err
	}
	n.log, err = wal.Open(n.folder, wal.Options{})
	if err != nil {
		return err
	}
	n.core, err = consensus.New(consensus.Config{
		Committee:   committee,
		Signer:      signer,
		Transport:   n.endpoint,
		Storage:     n.log,
		Logger:      logger,
		RetainBytes: retainBytes + n.roomForBacklog(),
	})
	if err != nil {
		return err
	}
	n.startCore()
	return nil
}

func (n *node) startCore() {
	ctx, cancel := context.WithCancel(context.Background())
	var runner sync.WaitGroup
	runner.Go(func() {
		if err := n.core.Run(ctx); err != nil {
			n.fail(err)
		}
	})
	n.stopCore = func() {
		cancel()
		runner.Wait()
	}
}

func (n *node) connected() (peers int) {
	for _, peer := range n.endpoint.Peers() {
		if peer.Connected {
			peers++
		}
	}
	return peers
}

// close does nothing to a node that is closed.
func (n *node) close() (err error) {
	if n.stopCore != nil {
		n.stopCore()
		n.stopCore = nil
	}
	if n.tcp != nil {
		err = n.tcp.Close()
		n.tcp = nil
	}
	if n.log != nil {
		err = errors.Join(err, n.log.Close())
		n.log = nil
	}
	return err
}
