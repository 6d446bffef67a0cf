package main

import (
	"bytes"
	"encoding/xml"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
	"github.com/odontoceti-bft/odontoceti/internal/sim"
)

const (
	ink       = "#1f2933"
	faint     = "#b8c2cc"
	blue      = "#1f6fb2"
	lightBlue = "#a9cdea"
	orange    = "#e07b28"
	peach     = "#f6d3b3"
)

// A canvas is an SVG document on a white ground, so that it suits a dark page too.
type canvas struct{ bytes.Buffer }

func newCanvas(width, height int, title, subtitle string) *canvas {
	c := new(canvas)
	c.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="sans-serif" font-size="12" fill="%s">`, width, height, ink)
	c.printf(`<rect width="%d" height="%d" fill="white"/>`, width, height)
	c.text(16, 26, `font-size="15" font-weight="bold"`, title)
	c.text(16, 45, "", subtitle)
	return c
}

func (c *canvas) printf(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y int, attributes, text string) {
	fmt.Fprintf(c, `<text x="%d" y="%d" %s>`, x, y, attributes)
	_ = xml.EscapeText(c, []byte(text)) // a buffer never fails
	c.printf("</text>")
}

func (c *canvas) finish() []byte {
	c.printf("</svg>")
	return c.Bytes()
}

// A look is how a block or an empty slot is drawn.
type look struct{ name, fill, stroke string }

func looks() []look {
	return []look{
		{"direct commit", blue, blue}, {"indirect commit", lightBlue, blue},
		{"direct skip", orange, orange}, {"indirect skip", peach, orange},
		{"undecided or no slot", "white", ink},
	}
}

func lookOf(d committer.Decision) look {
	i := 0
	if d.Outcome == committer.Skip {
		i = 2
	}
	if !d.Direct {
		i++
	}
	return looks()[i]
}

func (c *canvas) disc(x, y, radius int, l look) {
	c.printf(`<circle cx="%d" cy="%d" r="%d" fill="%s" stroke="%s" stroke-width="1.5"/>`, x, y, radius, l.fill, l.stroke)
}

func drawDAG(o options, d *rtt.Delays, p sim.Picture) []byte {
	const (
		left, top    = 190, 100 // of the first block
		across, down = 110, 38  // from one block to the next
		radius       = 11
	)
	first := ^dag.Round(0)
	for _, b := range p.Blocks {
		first = min(first, b.Ref().Round)
	}
	x := func(r dag.Round) int { return left + across*int(r-first) }
	y := func(a dag.Author) int { return top + down*int(a) }
	bottom := y(dag.Author(o.n))
	c := newCanvas(left+across*drawnRounds-40, bottom+60, "The DAG at validator 0, protocol "+o.protocol+" (simulated)", o.setting(d))
	for a := range dag.Author(o.n) {
		c.text(left-26, y(a)+4, `text-anchor="end"`, fmt.Sprintf("%.18s  %d", d.Regions[d.Region(a)], a))
	}
	for r := first; r < first+drawnRounds && len(p.Blocks) > 0; r++ {
		c.text(x(r), top-24, `text-anchor="middle"`, fmt.Sprint("round ", r))
	}
	for _, b := range p.Blocks {
		for _, parent := range b.Parents() {
			if parent.Round >= first {
				c.printf(`<path d="M%d %dL%d %d" stroke="%s" stroke-width="0.6"/>`, x(b.Ref().Round),
					y(b.Ref().Author), x(parent.Round), y(parent.Author), faint)
			}
		}
	}
	present := make(map[dag.Ref]bool)
	for _, b := range p.Blocks {
		present[dag.Ref{Round: b.Ref().Round, Author: b.Ref().Author}] = true
		c.disc(x(b.Ref().Round), y(b.Ref().Author), radius, looks()[4])
	}
	for _, decision := range p.Decisions {
		size := radius
		if !present[dag.Ref{Round: decision.Slot.Round, Author: decision.Leader}] {
			size = radius / 2
		}
		c.disc(x(decision.Slot.Round), y(decision.Leader), size, lookOf(decision))
	}
	for i, l := range looks() {
		c.disc(24+150*i, bottom+10, 7, l)
		c.text(38+150*i, bottom+14, "", l.name)
	}
	c.text(16, bottom+42, "", "Each line leads from a block to a parent on its left. A small disc is a slot with no block.")
	return c.finish()
}

func drawChart(setting string, reports []report) []byte {
	const (
		left, top  = 110, 70 // of the first bar
		longestBar = 500
		down       = 50 // from one protocol to the next
		bar        = 17 // the thickness of a bar
	)
	longest := 1.0
	for _, r := range reports {
		longest = max(longest, r.P90)
	}
	c := newCanvas(left+longestBar+130, top+down*len(reports), "Latency from submit to commit (simulated)", setting)
	for i, r := range reports {
		y := top + down*i
		c.text(left-10, y+bar+4, `text-anchor="end"`, r.Protocol)
		for j, b := range []struct {
			name, fill string
			ms         float64
		}{{"median", blue, r.P50}, {"p90", lightBlue, r.P90}} {
			length := int(longestBar * b.ms / longest)
			c.printf(`<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/>`, left, y+bar*j, length, bar-1, b.fill)
			c.text(left+length+6, y+bar*j+12, "", fmt.Sprintf("%s %.0f ms", b.name, b.ms))
		}
	}
	return c.finish()
}
