<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">200</MDI>
      <MDI key="STATISTICS_MEAN">125.49612403101</MDI>
      <MDI key="STATISTICS_MINIMUM">48</MDI>
      <MDI key="STATISTICS_STDDEV">16.613383368257</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
