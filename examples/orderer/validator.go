package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A validator is a Core with its log and its network.
type validator struct {
	config   *config
	meters   *meters
	log      *wal.Log
	tcp      *transport.TCP
	endpoint *transport.Endpoint
	core     *consensus.Core
}

// openValidator recovers from the data directory. The checkpoint may be nil.
func openValidator(c *config, checkpoint consensus.Checkpoint, logger *slog.Logger) (_ *validator, err error) {
	signer, self, err := c.identity()
	if err != nil {
		return nil, err
	}
	v := &validator{config: c, meters: newMeters()}
	// The log is trimmed by whole files, so a small retention needs small ones.
	v.log, err = wal.Open(c.dataDir, wal.Options{SegmentBytes: min(c.retain/8, 64<<20)})
	if err != nil {
		return nil, c.blame("data_dir", err)
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, v.close())
		}
	}()
	v.tcp, err = c.newTCP(signer, cmp.Or(c.peerListen, c.peers[self].Addr), logger)
	if err != nil {
		return nil, err
	}
	v.endpoint, err = v.tcp.Open(c.committee.Params().Epoch, c.peers)
	if err != nil {
		return nil, c.blame("committee.validators", err)
	}
	v.core, err = consensus.New(consensus.Config{
		Committee:        c.committee,
		Signer:           signer,
		Transport:        v.endpoint,
		Storage:          timedStorage{v.log, v.meters.fsync},
		LeaderTimeout:    c.leaderTimeout,
		RetryInterval:    c.retryInterval,
		MinRoundInterval: c.minRoundInterval,
		Checkpoint:       checkpoint,
		RetainBytes:      c.retain,
		Logger:           logger,
	})
	if err != nil {
		return nil, c.blame("data_dir", fmt.Errorf("%s: %w", c.dataDir, err))
	}
	v.meters.watch(v)
	return v, nil
}

// newTCP listens on address. If that is empty, the validator only dials.
func (c *config) newTCP(signer crypto.Signer, address string, logger *slog.Logger) (*transport.TCP, error) {
	if address == "" {
		return transport.NewTCP(transport.Config{Signer: signer, Logger: logger})
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, c.blame("peer_listen", err)
	}
	tcp, err := transport.NewTCP(transport.Config{Signer: signer, Listener: listener, Logger: logger})
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return tcp, nil
}

// applyRetention releases every commit until ctx is done. The service has no state
// to rebuild from them, so RetainBytes alone decides what the log keeps.
func (v *validator) applyRetention(ctx context.Context) {
	if v.config.retain == retainAll {
		return
	}
	const interval = 250 * time.Millisecond // the Core trims at most once a second anyway
	for lifecycle.Pause(ctx, interval) == nil {
		v.core.Release(v.core.Status().Committed)
	}
}

// close follows the end of the Core's Run.
func (v *validator) close() (err error) {
	if v.tcp != nil {
		err = v.tcp.Close()
	}
	return errors.Join(err, v.log.Close())
}
