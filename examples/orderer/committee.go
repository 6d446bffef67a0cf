package main

import (
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A committeeView is all that goes into a fingerprint, with the defaults filled in.
type committeeView struct {
	Chain string `json:"chain"`
	Epoch uint64 `json:"epoch"`
	// Budget is null for the default, whose thresholds can differ from any budget's.
	Budget              *budgetView      `json:"budget"`
	Quorum              dag.Stake        `json:"quorum"`
	Weak                dag.Stake        `json:"weak"`
	Schedule            dag.ScheduleKind `json:"schedule"`
	Period              dag.Round        `json:"period"`
	Leaders             int              `json:"leaders"`
	Pipelined           bool             `json:"pipelined"`
	Overlap             dag.Round        `json:"overlap"`
	Depth               dag.Round        `json:"depth"`
	MaxTransactionBytes int              `json:"max_transaction_bytes"`
	MaxPayloadBytes     int              `json:"max_payload_bytes"`
	Validators          []memberView     `json:"validators"`
}

type budgetView struct {
	Byzantine dag.Stake `json:"byzantine"`
	Crash     dag.Stake `json:"crash"`
}

type memberView struct {
	Key   crypto.PublicKey `json:"key"`
	Stake dag.Stake        `json:"stake"`
}

func viewOf(c *dag.Committee) committeeView {
	p := c.Params()
	view := committeeView{
		Chain:               p.Chain,
		Epoch:               p.Epoch,
		Budget:              (*budgetView)(p.Budget),
		Quorum:              c.Quorum(),
		Weak:                c.Weak(),
		Schedule:            p.Schedule,
		Period:              p.Period,
		Leaders:             p.Leaders,
		Pipelined:           !p.Unpipelined,
		Overlap:             c.Overlap(),
		Depth:               p.Depth,
		MaxTransactionBytes: p.MaxTransactionBytes,
		MaxPayloadBytes:     p.MaxPayloadBytes,
	}
	for a := range dag.Author(c.Size()) {
		view.Validators = append(view.Validators, memberView(c.Member(a)))
	}
	return view
}
