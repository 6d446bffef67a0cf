package supply

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Config is what the parts of this package are made from. They tell Pace what they measure, and
// only read the rest.
type Config struct {
	Self      dag.Author
	Settings  *tuning.Settings
	Graph     *order.Graph
	Sequencer *order.Sequencer
	Witness   *order.Witness
	Pace      pace.Pace
	Conduct   *conduct.Conduct
	// PendingBytes is the field of the same name in engine.Config.
	PendingBytes int
	// FirstID is where the numbers of requests start. It must differ from run to run.
	FirstID wire.RequestID
}

// A Send is a message for a peer. A nil Message stands for a probe: a status that asks for an
// answer, which only the caller can make.
type Send struct {
	To      dag.Author
	Message wire.Message
}

// sends collects the result of one call, which is valid until the next.
type sends []Send

func (s *sends) reset() {
	clear(*s)
	*s = (*s)[:0]
}

func (s *sends) add(to dag.Author, m wire.Message) { *s = append(*s, Send{To: to, Message: m}) }

func (s *sends) probe(to dag.Author) { s.add(to, nil) }

// memoryFor returns what a block of some size takes while it is held.
func memoryFor(size, parents int) int {
	return size + tuning.HeldBlockBytes + parents*tuning.HeldParentBytes
}

func memoryOf(b *dag.Block) int { return memoryFor(len(b.Bytes()), len(b.Parents())) }

// largest returns the memory that a block of the largest size takes.
func (c *Config) largest() int {
	members := c.Graph.Committee().Size()
	size := c.Graph.Committee().Params().MaxPayloadBytes + tuning.BlockHeadBytes + members*tuning.MemberBytes
	return memoryFor(size, members)
}

// laneBytes returns how much memory one lane may use.
func (c *Config) laneBytes() int {
	members := c.Graph.Committee().Size()
	empty := memoryFor(tuning.BlockHeadBytes+members*tuning.MemberBytes, members)
	unasked := c.largest() + int(c.Graph.Laps(tuning.LeastLaneLaps))*empty
	return max(c.PendingBytes/members, tuning.LeastLaneBlocks*c.largest(), 2*unasked)
}

// halfLane returns the part of a lane's memory that is for answers. The other half is for what the peer sends
// unasked.
func (c *Config) halfLane() int { return c.laneBytes() / 2 }
