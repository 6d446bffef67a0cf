package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A validator is a Core and what was opened for it.
type validator struct {
	*consensus.Core
	signer crypto.Signer
	tcp    *transport.TCP
	opened []io.Closer
}

// openValidators makes a committee of n, with their logs under dir. The caller
// closes them, also after an error.
func openValidators(n, overlap int, dir string) (validators []*validator, err error) {
	members := make([]dag.Member, n)
	peers := make([]transport.Peer, n)
	for i := range n {
		signer, key := crypto.GenerateKey()
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return validators, err
		}
		tcp, err := transport.NewTCP(transport.Config{Signer: signer, Listener: listener})
		if err != nil {
			return validators, errors.Join(err, listener.Close())
		}
		validators = append(validators, &validator{signer: signer, tcp: tcp, opened: []io.Closer{tcp}})
		members[i] = dag.Member{Key: key, Stake: 1}
		peers[i] = transport.Peer{Key: key, Addr: listener.Addr().String()}
	}
	committee, err := dag.NewCommittee(members, dag.Params{Chain: "cluster", Overlap: overlap})
	for i := 0; i < n && err == nil; i++ {
		err = validators[i].open(committee, peers, filepath.Join(dir, fmt.Sprint("node-", i)))
	}
	return validators, err
}

func (v *validator) open(committee *dag.Committee, peers []transport.Peer, dir string) error {
	endpoint, err := v.tcp.Open(0, peers)
	if err != nil {
		return err
	}
	log, err := wal.Open(dir, wal.Options{})
	if err != nil {
		return err
	}
	v.opened = append(v.opened, log)
	v.Core, err = consensus.New(consensus.Config{
		Committee:   committee,
		Signer:      v.signer,
		Transport:   endpoint,
		Storage:     log,
		QueueBytes:  1 << 20,
		RetainBytes: 64 << 20,
	})
	return err
}

func (v *validator) close() (err error) {
	for _, c := range slices.Backward(v.opened) {
		err = errors.Join(err, c.Close())
	}
	v.opened = nil
	return err
}
