package main

import (
	"bytes"
	"cmp"
	"fmt"
	"html"
	"slices"
)

const (
	chartWidth = 820
	barsLeft   = 350
	barsWidth  = 410
	barsTop    = 44
	rowHeight  = 30
	barHeight  = 18
)

// A viewer's colour scheme need not be the page's, so the chart has one palette
// that reads on both white and black.
const chartHead = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]d %[2]d" width="%[1]d" height="%[2]d" role="img">
<title>%[3]s</title>
<style>
text { font: 14px system-ui, sans-serif; fill: #737b85 }
text.ours, .title { font-weight: 600 }
rect { fill: #9aa3ad; fill-opacity: 0.6 }
rect.ours { fill: #54aeff; fill-opacity: 1 }
path { stroke: #737b85; stroke-width: 1.5 }
</style>
<text class="title" x="%[4]d" y="22" text-anchor="middle">%[3]s</text>
`

// chart is bars of the contenders' shares of bare Caddy's throughput.
type chart []bar

type bar struct {
	name  string
	share spread
	ours  bool
}

// add takes contenders with their series. Bare Caddy is the first of each call,
// and gets one bar.
func (c *chart) add(contenders []*contender, all []series) {
	for i, s := range all {
		if !slices.ContainsFunc(*c, func(drawn bar) bool { return drawn.name == s.name }) {
			*c = append(*c, bar{s.name, s.against(all[0], perSecond).spread(), contenders[i].ours})
		}
	}
}

func (c chart) svg() []byte {
	longest := 1.0
	for _, row := range c {
		longest = max(longest, row.share.high)
	}
	var svg bytes.Buffer
	fmt.Fprintf(&svg, chartHead, chartWidth, barsTop+len(c)*rowHeight,
		"Throughput as a share of bare Caddy: median and its 95% interval", chartWidth/2)
	fastestFirst := func(a, b bar) int { return cmp.Compare(b.share.median, a.share.median) }
	for i, row := range slices.SortedStableFunc(slices.Values(c), fastestFirst) {
		row.draw(&svg, barsTop+i*rowHeight, barsWidth/longest)
	}
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}

func (b bar) draw(svg *bytes.Buffer, top int, scale float64) {
	class := "other"
	if b.ours {
		class = "ours"
	}
	baseline, low, high := top+barHeight-4, barsLeft+b.share.low*scale, barsLeft+b.share.high*scale
	fmt.Fprintf(svg, `<text class=%q x="%d" y="%d" text-anchor="end">%s</text>`, class, barsLeft-10, baseline, html.EscapeString(b.name))
	fmt.Fprintf(svg, `<rect class=%q x="%d" y="%d" width="%.1f" height="%d" rx="2"/>`, class, barsLeft, top, b.share.median*scale, barHeight)
	if low < high {
		fmt.Fprintf(svg, `<path d="M%.1f %dv8m0 -4H%.1fm0 -4v8"/>`, low, top+barHeight/2-4, high)
	}
	fmt.Fprintf(svg, `<text class=%q x="%.1f" y="%d">%.2f</text>`+"\n", class, high+8, baseline, b.share.median)
}
