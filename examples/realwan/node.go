//go:build linux

package main

import (
	"crypto/ed25519"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os"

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

// A node is the library as an application embeds it.
type node struct {
	tcp      *transport.TCP
	endpoint *transport.Endpoint
	log      *wal.Log
	core     *consensus.Core
}

// open is followed by close, also after an error.
func (n *node) open(o options, self dag.Author, folder string) error {
	committee, peers, err := newCommittee(o)
	if err != nil {
		return err
	}
	dialer, err := dialerWith(o.congestion)
	if err != nil {
		return err
	}
	var logger *slog.Logger
	if o.verbose {
		logger = slog.New(slog.NewTextHandler(os.Stderr, nil)).With("validator", self)
	}
	listener, err := net.Listen("tcp", peers[self].Addr)
	if err != nil {
		return err
	}
	signer := signerOf(self)
	n.tcp, err = transport.NewTCP(transport.Config{Signer: signer, Listener: listener, Dial: dialer.DialContext, Logger: logger})
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	n.endpoint, err = n.tcp.Open(o.params.Epoch, peers)
	if err != nil {
		return err
	}
	n.log, err = wal.Open(folder, wal.Options{})
	if err != nil {
		return err
	}
	n.core, err = consensus.New(consensus.Config{
		Committee:   committee,
		Signer:      signer,
		Transport:   n.endpoint,
		Storage:     n.log,
		Logger:      logger,
		RetainBytes: retainBytes,
	})
	return err
}

func (n *node) connected() (peers int) {
	for _, peer := range n.endpoint.Peers() {
		if peer.Connected {
			peers++
		}
	}
	return peers
}

func (n *node) close() (err error) {
	if n.tcp != nil {
		err = n.tcp.Close()
	}
	if n.log != nil {
		err = errors.Join(err, n.log.Close())
	}
	return err
}
