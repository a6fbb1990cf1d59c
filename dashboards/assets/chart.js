// A Plotly chart that is updated in place. Streamlit's own is built anew when its data changes, and loses its zoom.

function load(address) {
  return new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: address, onload: resolve, onerror: reject });
    document.head.append(script);
  });
}

export default function ({ data, parentElement }) {
  let chart = parentElement.querySelector(".chart");
  if (!chart) {
    chart = parentElement.appendChild(Object.assign(document.createElement("div"), { className: "chart" }));
    const observer = new ResizeObserver(() => {
      if (chart.isConnected) return chart.clientWidth && chart.layout && Plotly.Plots.resize(chart);
      observer.disconnect();
      window.Plotly?.purge(chart);
    });
    observer.observe(chart);
  }
  chart.style.height = `${data.height}px`;
  if (chart.wanted === data.figure) return;
  chart.wanted = data.figure;
  (window.cwstwinPlotly ??= load(data.library)).then(
    () => chart.wanted === data.figure && chart.isConnected && Plotly.react(chart, JSON.parse(data.figure)),
    () => (window.cwstwinPlotly = chart.wanted = null), // so that the next refresh tries again
  );
}
